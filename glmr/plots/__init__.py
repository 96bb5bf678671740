"""The plots, each in a file with the name of its function. matplotlib is imported on first use.

`common/` has what they compute from a fit, and `drawing/` has the marks, labels and ticks.
"""
