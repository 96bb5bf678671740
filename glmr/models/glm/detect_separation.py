"""detect_separation(), of a fit or of a model that has not been fitted."""

from __future__ import annotations

from glmr.diagnostics.separation import Separation, find_separation
from glmr.engine.glm.fitting import fit_source
from glmr.engine.glm.irls import Control
from glmr.errors import GlmrError, describe, listing
from glmr.families import binomial
from glmr.families.lookup import as_family
from glmr.fit import Fit, ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, FamilyLike, PerRow
from glmr.formulas.syntax.from_formulaic import is_formulaic_formula
from glmr.formulas.variables.scope import Caller
from glmr.models.common.prepare import prepare, record_and_fit


def detect_separation(
    m: Fit | str,
    family: FamilyLike | Data | None = None,
    data: Data | None = None,
    *,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    na_action: str | None = None,
    offset: PerRow | None = None,
    contrasts: Contrasts | None = None,
    env: Env | None = None,
) -> Separation:
    """Find the infinite estimates, by linear programme. R counterpart: `detectseparation::detect_separation`.

    Give a fit, or a formula with the arguments of `glm`; the family is then binomial unless you say
    otherwise. Counts are checked too: a level with only zeros has no finite estimate. The result is
    true if there is separation. Its `.coefficients` are 0 where the estimate is finite, else inf or -inf.

    With a formula, `data`, `weights`, `subset`, `na_action`, `offset`, `contrasts` and `env` are as for
    `glm`.

    >>> detect_separation("y ~ x", binomial, {"y": [0, 0, 1, 1], "x": [1, 2, 3, 4]})
    Separation: TRUE
    Maximum likelihood estimates (0 is finite; Inf and -Inf are infinite):
    (Intercept)           x
           -Inf         Inf
    >>> bool(detect_separation(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))))
    False
    """
    arguments = {
        "family": family,
        "data": data,
        "weights": weights,
        "subset": subset,
        "na_action": na_action,
        "offset": offset,
        "contrasts": contrasts,
    }
    if isinstance(m, str) or is_formulaic_formula(m):
        return record_and_fit("detect_separation", _before_fitting, m, env, **arguments)
    if not isinstance(m, Fit):
        raise GlmrError(f'detect_separation needs a fit, or a formula such as "y ~ x"; got {describe(m)}.')
    given = [name for name, value in (arguments | {"env": env}).items() if value is not None]
    if given:
        raise GlmrError(f"A fit has its own {listing(given, 8)}. Give the fit alone, or a formula instead.")
    state = m.glm_state("detect_separation")
    return find_separation(state.source, state.family, state.solution, m.spec.column_names)


def _before_fitting(call: ModelCall, caller: Caller | None) -> Separation:
    """Return the result for a formula. One iteration is enough to find the aliased columns."""
    family = as_family(call.arguments.get("family", binomial))
    model = prepare(call, caller, family)
    first_step = fit_source(model.source, family, Control(maxit=1), find_separation=False)
    return find_separation(model.source, family, first_step, model.spec.column_names)
