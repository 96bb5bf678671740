"""Multinomial logit models, for a response of unordered categories."""
