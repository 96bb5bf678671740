"""The interface between kinds of model and the tools that work on them."""

from glmr.fit.call import ModelCall
from glmr.fit.interface import Fit, Unavailable, check_fit

__all__ = ["Fit", "ModelCall", "Unavailable", "check_fit"]
