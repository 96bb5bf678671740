"""Maximum likelihood by Newton's method, for any log-likelihood whose derivatives are known."""
