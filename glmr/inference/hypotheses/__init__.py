"""Tests of terms, of linear hypotheses, and between fits."""
