"""What residuals and simulations need of a mixed model: leverages, and the distribution of the responses."""
