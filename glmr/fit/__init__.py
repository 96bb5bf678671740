"""The interface between kinds of model and the tools that work on them."""

from glmr.errors import Unavailable
from glmr.fit.call import ModelCall
from glmr.fit.interface import Fit, by_maximum_likelihood, check_fit, own_etas, require

__all__ = ["Fit", "ModelCall", "Unavailable", "by_maximum_likelihood", "check_fit", "own_etas", "require"]
