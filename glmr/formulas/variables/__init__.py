"""Where a formula's variables are found, and how their rows are paired."""
