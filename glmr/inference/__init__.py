"""Functions of a fit: extraction, summaries, predictions, tests and intervals."""
