"""What several plots compute from a fit before they draw it."""
