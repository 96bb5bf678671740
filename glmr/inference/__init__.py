"""Covariances, tests, intervals, predictions, effects and selection, for any kind of fit."""
