"""Choosing between models: information criteria, and changes of one term at a time."""
