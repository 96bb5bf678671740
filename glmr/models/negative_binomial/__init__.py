"""Negative binomial fits, with θ estimated."""
