"""The value of a syntax tree, and the functions that a formula may call."""
