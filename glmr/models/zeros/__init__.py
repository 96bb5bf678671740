"""Models for counts with excess zeros: zero-inflated mixtures, and hurdles."""
