"""Find the coefficient that a user names."""

from __future__ import annotations

from glmr.errors import GlmrError, describe, did_you_mean, listing
from glmr.fit import Fit


def coefficient_index(fit: Fit, name: object) -> int:
    """Return the index of a coefficient among those that are not aliased, whatever the spacing of its name."""
    names = fit.spec.column_names
    matches = []
    if isinstance(name, str):
        matches = [column for column in names if column.replace(" ", "") == name.replace(" ", "")]
    if name in matches:
        found = str(name)
    elif len(matches) == 1:
        found = matches[0]
    else:
        raise GlmrError(
            f"{describe(name)} is not the name of a coefficient.{did_you_mean(str(name), names)} "
            f"The coefficients are {listing(names, 12) or 'none'}."
        )
    if found not in fit.estimates.non_aliased_names:
        raise GlmrError(f"{found} is aliased with other columns, so it has no estimate to plot.")
    return fit.estimates.non_aliased_names.index(found)
