"""Confidence intervals and degrees of freedom for a fitted mixed model."""
