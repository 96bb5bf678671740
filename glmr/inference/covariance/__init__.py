"""Covariances of the estimates: from the model, or by a sandwich."""
