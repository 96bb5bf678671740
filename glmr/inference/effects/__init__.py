"""What a fit means: marginal means and their contrasts, average effects, and functions of the coefficients.

Each tool sets the model's variables to chosen values, averages a function of the linear predictors together
with its gradient, and hands both to the delta method.
"""
