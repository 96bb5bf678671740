"""Firth's bias-reduced fits."""
