"""Pictures of a fit. matplotlib is imported on first use."""
