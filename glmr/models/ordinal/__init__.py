"""Cumulative link models, for a response of ordered categories."""

from glmr.models.ordinal import emmeans_modes as marginal

__all__ = ["marginal"]  # it registers with emmeans
