"""Turn whatever was passed as `family=` into a Family, or explain why it is not one."""

from __future__ import annotations

import inspect
from collections.abc import Callable

from glmr.errors import GlmrError, describe, did_you_mean
from glmr.families import standard
from glmr.families.family import Family
from glmr.families.links import LINKS, Link
from glmr.families.negbin_tweedie import negative_binomial, tweedie
from glmr.families.quasi_likelihood import quasi

CONSTRUCTORS: dict[str, Callable[..., Family]] = {
    "gaussian": standard.gaussian,
    "binomial": standard.binomial,
    "poisson": standard.poisson,
    "Gamma": standard.Gamma,
    "inverse_gaussian": standard.inverse_gaussian,
    "quasibinomial": standard.quasibinomial,
    "quasipoisson": standard.quasipoisson,
    "quasi": quasi,
    "negative_binomial": negative_binomial,
    "tweedie": tweedie,
}
_OTHER_NAMES = {  # for hints only: they are not accepted
    "normal": "gaussian",
    "logistic": "binomial",
    "logit": "binomial",
    "bernoulli": "binomial",
    "nb": "negative_binomial",
    "negbin": "negative_binomial",
}
_USUAL_FAMILY = {  # of each link that is not for probabilities
    "identity": "gaussian",
    "log": "poisson",
    "sqrt": "poisson",
    "inverse": "Gamma",
    "1/mu^2": "inverse_gaussian",
}


def constructor_named(name: str) -> Callable[..., Family]:
    """Return the constructor for a family's name, given in any letter case and with dots or underscores."""
    key = name.strip().lower().replace(".", "_").replace(" ", "_")
    for known, constructor in CONSTRUCTORS.items():
        if known.lower() == key:
            return constructor
    if key in _OTHER_NAMES:
        hint = f" Did you mean '{_OTHER_NAMES[key]}'?"
    else:
        hint = did_you_mean(key, CONSTRUCTORS)
    if key in LINKS:
        hint += f" {_how_to_give_link(key)}"
    if "(" in name:
        hint = ' To choose a link, call the family without quotes: family=binomial(link="probit").'
    raise GlmrError(f"There is no family {describe(name)}.{hint} The families are {', '.join(CONSTRUCTORS)}.")


def _how_to_give_link(name: str) -> str:
    family = _USUAL_FAMILY.get(name, "binomial")
    return f'A link goes inside its family, as in family={family}(link="{name}").'


def _refuse_link(given: object) -> None:
    """Raise an error if `given` is a built-in Link, or a function with a link's name such as `logit` or `np.log`."""
    name = given.name if isinstance(given, Link) else getattr(given, "__name__", None)
    if isinstance(name, str) and name in LINKS:
        raise GlmrError(f"{name} is a link, and family needs a distribution. {_how_to_give_link(name)}")


def as_family(family: object) -> Family:
    """Return the Family that a name, a constructor or an instance stands for."""
    candidate = constructor_named(family) if isinstance(family, str) else family
    _refuse_link(candidate)
    if inspect.isfunction(candidate):
        try:
            candidate = candidate()
        except TypeError as error:
            raise GlmrError(
                f"family is a function that could not be called as it stands: {str(error).rstrip('.')}."
            ) from None
    if not isinstance(candidate, Family):
        raise GlmrError(
            'family must be a name such as "poisson", a constructor such as binomial, or a call such as '
            f'binomial(link="probit"); got {describe(family)}.'
        )
    return candidate
