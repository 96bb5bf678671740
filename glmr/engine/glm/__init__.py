"""The generalized linear model: IRLS, and the starts, checks and rescue around it."""
