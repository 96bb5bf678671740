"""Mixed models: `lmer` and `glmer`."""

from glmr.models.mixed import cases, intervals, prediction, tables, tidying

__all__ = ["cases", "intervals", "prediction", "tables", "tidying"]  # each registers with the tools
