"""Mixed models: `lmer` and `glmer`."""

from glmr.models.mixed import cases, intervals, prediction, predictive, tables, tidying

# Each registers with the tools.
__all__ = ["cases", "intervals", "prediction", "predictive", "tables", "tidying"]
