"""Generalized estimating equations: a GLM's mean for clustered rows, with sandwich standard errors."""
