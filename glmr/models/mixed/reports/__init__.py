"""The printouts and tables of a mixed model, laid out as in lme4 and broom.mixed."""
