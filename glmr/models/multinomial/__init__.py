"""Multinomial logit models, for a response of unordered categories."""

from glmr.models.multinomial import marginal

__all__ = ["marginal"]  # it registers with emmeans
