"""Compare numbers with figures as they were printed."""

import numpy as np


def agrees(values, figures):
    """Each value must round to the figure in its place."""
    figures = figures.split()
    rounded = [
        f"{value:.{len(figure.partition('.')[2])}f}"
        for value, figure in zip(np.ravel(values), figures, strict=True)
    ]
    assert rounded == figures
