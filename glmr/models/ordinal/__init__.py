"""Cumulative link models, for a response of ordered categories."""
