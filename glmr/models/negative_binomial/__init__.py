"""Negative binomial fits, with θ estimated."""

from glmr.models.negative_binomial import selection  # registers stepAIC's judge

__all__ = ["selection"]
