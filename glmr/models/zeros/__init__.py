"""Models for counts with excess zeros: zero-inflated mixtures, and hurdles."""

from glmr.models.zeros import distribution, emmeans_modes as marginal

__all__ = ["distribution", "marginal"]  # they register with the tools
