"""Multinomial logit models, for a response of unordered categories."""

from glmr.models.multinomial import emmeans_modes as marginal

__all__ = ["marginal"]  # it registers with emmeans
