"""geeglm(): a GLM's mean for clustered data."""

from __future__ import annotations

from dataclasses import replace

from numpy.typing import ArrayLike

from glmr.errors import GlmrError, check_flag, check_number, choose, listing, warn
from glmr.families import gaussian
from glmr.families.lookup import as_family
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, FamilyLike, FormulaLike, PerRow, Settings
from glmr.fit.glm_state import GlmState
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.values.types import Factor
from glmr.formulas.variables.scope import Caller
from glmr.inference.covariance.clusters import warn_if_few_clusters
from glmr.models.common.control import EPSILON, DefaultInt, unless_default, watching
from glmr.models.common.estimating_equations import settings_with_maxit
from glmr.models.common.model import with_warnings
from glmr.models.common.prepare import data_may_come_second, prepare, record_and_fit
from glmr.models.gee.clusters import Clusters, find_clusters, warn_if_ids_restart
from glmr.models.gee.correlations import STRUCTURES, Correlation
from glmr.models.gee.equations import GeeProblem, solve_gee
from glmr.models.gee.fit import GeeFit
from glmr.models.gee.id_waves import without_formulas

_MAXIT = DefaultInt(100)


@data_may_come_second
def geeglm(
    formula: FormulaLike,
    family: FamilyLike | Data = gaussian,
    data: Data | None = None,
    *,
    id: PerRow | None = None,
    waves: PerRow | None = None,
    corstr: str = "independence",
    scale_fix: bool = False,
    scale_value: float | None = None,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    na_action: str | None = None,
    start: ArrayLike | None = None,
    etastart: PerRow | None = None,
    mustart: PerRow | None = None,
    offset: PerRow | None = None,
    contrasts: Contrasts | None = None,
    control: Settings | None = None,
    epsilon: float = EPSILON,
    maxit: int = _MAXIT,
    trace: bool = False,
    env: Env | None = None,
) -> GeeFit:
    """Fit a marginal model to clustered data by generalized estimating equations. R counterpart: geepack's `geeglm`.

    The standard errors are robust: they hold even if the working correlation is wrong. The fit has `alpha`,
    `scale`, `working_parameters` and `vcov_naive`.

    Parameters
    ----------
    formula, family, data, weights, subset, na_action, offset, contrasts, env : as for `glm`.
    start, etastart, mustart : as for `glm`, whose fit the iterations start from.
    id : each row's cluster, as R code, an array, or a formula of one term: "~ centre:patient" has a cluster
        for each combination. The rows of a cluster need not be adjacent.
    waves : each row's occasion, likewise; only the order of the values counts. Without it, a cluster's
        rows are waves 1, 2, ... in the order of the data.
    corstr : the working correlation: "independence", "exchangeable", "ar1" or "unstructured".
    scale_fix, scale_value : hold the scale fixed, at the dispersion `scale_value` or, as geepack does, at its
        estimate from the GLM that ignores the clusters.
    control, epsilon, maxit, trace : see `glm_control`. Here iteration stops when a step would move the means
        by less than `epsilon` standard deviations of the residuals.

    >>> m = geeglm("resp ~ age + smoke", binomial, data("ohio"), id="id", corstr="exchangeable")
    >>> coef(m).round(4).tolist(), m.alpha.round(4).tolist()
    ([-1.8804, -0.1134, 0.2651], [0.3543])
    """
    return record_and_fit(
        "geeglm",
        fit_gee,
        formula,
        env,
        family=None if family is gaussian else family,
        data=data,
        weights=weights,
        subset=subset,
        na_action=na_action,
        start=start,
        etastart=etastart,
        mustart=mustart,
        offset=offset,
        control=control,
        contrasts=contrasts,
        id=None if callable(id) else id,  # Python's own id, where R's id = id was meant
        waves=waves,
        corstr=None if _structure(corstr) is Correlation else corstr,
        scale_fix=check_flag("scale_fix", scale_fix) or None,
        scale_value=scale_value,
        **unless_default(epsilon, maxit, trace),
    )


def _structure(corstr: object) -> type[Correlation]:
    return STRUCTURES[choose("corstr", corstr, list(STRUCTURES))]


def fit_gee(call: ModelCall, caller: Caller | None) -> GeeFit:
    """Return the fit that a recorded call describes."""
    arguments = call.arguments
    if "id" not in arguments:
        raise GlmrError(
            'geeglm needs id, the cluster of each row: a name in quotes, as in id="subject", or an array.'
        )
    family = as_family(arguments.get("family", gaussian))
    structure = _structure(arguments.get("corstr", "independence"))
    control, trace = settings_with_maxit(arguments, _MAXIT)
    scale_fix, scale_value = _scale_arguments(call)
    model = prepare(without_formulas(call, caller), caller, family)
    observations = model.observations
    clusters = find_clusters(observations)
    _check_clusters(clusters, structure)
    warn_if_ids_restart(model.frame)
    if structure.uses_waves:
        _warn_of_doubtful_waves(model.frame, clusters, structure)

    correlation = structure(clusters)
    problem = GeeProblem(
        model.source, model.spec.column_names, family, correlation, control, scale_fix, scale_value
    )
    with watching(trace) as watch:
        solved = solve_gee(problem, model.start, watch)
    if not solved.robust_cov_factor.size:
        raise GlmrError(
            "The model fits each cluster's own mean, so the clusters do not vary about it and every sandwich "
            "standard error would be 0. Leave id out of the formula."
        )

    # The rows' means, residuals and weights are those of a GLM at the GEE's coefficients.
    solution = replace(
        solved.glm_solution, coefficients=solved.coefficients, weights_from=solved.coefficients
    )
    state = GlmState(family, control, solution, model.source, model.rows)
    as_written = replace(model.call, arguments=call.arguments)  # so that `update` reads the formulas afresh
    fit = GeeFit(as_written, model.spec, observations, state, problem, solved)
    if not fit.cautions():
        # Only a warning, and no line in the printouts: they show the count, and many a book's example has few.
        advice = "Compare with summary(m, vcov=m.vcov_naive), or fit a mixed model with glmer or lmer."
        warn_if_few_clusters(clusters.count, "id", advice)
    return with_warnings(fit)


def _scale_arguments(call: ModelCall) -> tuple[bool, float | None]:
    """Return `scale_fix` and `scale_value`, checked."""
    scale_fix = check_flag("scale_fix", call.arguments.get("scale_fix", False))
    scale_value = call.arguments.get("scale_value")
    if scale_value is None:
        return scale_fix, None
    if not scale_fix:
        raise GlmrError("scale_value applies only to a fixed scale. Add scale_fix=True.")
    return scale_fix, check_number("scale_value", scale_value, above=0)


def _check_clusters(clusters: Clusters, structure: type[Correlation]) -> None:
    """Refuse a single cluster, and a correlation without any pair of rows to estimate it from."""
    if clusters.count == 1:
        raise GlmrError(
            "id has the same value in every row, so there is one cluster. The sandwich covariance compares "
            'clusters, and needs many. Give the variable that tells them apart, as in id="subject".'
        )
    if clusters.largest == 1 and structure is not Correlation:
        raise GlmrError(
            f"id has a different value in each of the {clusters.count:,} rows, so there is no pair from which to "
            f'estimate the {structure.name} correlation. Check id, or use corstr="independence".'
        )


def _warn_of_doubtful_waves(frame: ModelFrame, clusters: Clusters, structure: type[Correlation]) -> None:
    """Warn where the order of a cluster's rows may not be the one that the user has in mind."""
    waves = frame.values.get("(waves)")
    if waves is None and frame.n_missing and clusters.sizes.min() < clusters.largest:
        warn(
            "Rows with missing values were dropped, so the later rows of their clusters count as earlier waves in "
            f'the {structure.name} correlation. Say which wave each row is, as in waves="visit".'
        )
    if isinstance(waves, Factor) and waves.text and structure.name == "ar1":
        warn(
            f"waves is text, so its values are taken in the order {listing(waves.used_levels('waves', False), 12)}. "
            "To set the order, give numbers, dates or a categorical."
        )
