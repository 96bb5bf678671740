"""Linear models by least squares."""

from glmr.models.lm import tables  # registers them with the tools

__all__ = ["tables"]
