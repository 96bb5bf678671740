"""Maximum likelihood for any density of several linear predictors."""
