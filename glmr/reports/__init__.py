"""Summaries, accessors and tables that present a fit."""
