"""Marks, labels, ticks and smooths on matplotlib's axes, which the plots are drawn with."""
