"""What R expressions evaluate to: numbers, factors, text and dates."""
