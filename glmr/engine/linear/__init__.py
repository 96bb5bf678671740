"""Linear algebra: the design, its products, and least squares."""
