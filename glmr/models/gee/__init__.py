"""Generalized estimating equations: a GLM's mean for clustered rows, with sandwich errors."""

from glmr.models.gee import tables

__all__ = ["tables"]  # importing it registers this kind's tables with the tools
