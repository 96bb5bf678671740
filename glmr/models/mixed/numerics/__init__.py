"""The criteria of mixed models and their minimisation, on arrays. The folder above gives the notation."""
