"""Generalized linear models by maximum likelihood."""

# Importing these registers R's own tables for a GLM with the tools.
from glmr.models.glm import anova as deviance_tables, augmenting, profile, selection as single_terms

__all__ = ["augmenting", "deviance_tables", "profile", "single_terms"]
