"""What a fit means. Each tool sets the variables, averages a function of the coefficients, and applies the delta method."""
