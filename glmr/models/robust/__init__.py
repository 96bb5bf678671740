"""Robust fits, which bound the influence of any one row."""
