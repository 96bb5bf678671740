"""What the plots compute from a fit before they draw it."""
