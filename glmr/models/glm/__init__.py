"""Generalized linear models by maximum likelihood."""
