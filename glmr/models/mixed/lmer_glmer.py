"""lmer() and glmer()."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from glmr.arrays import Floats
from glmr.engine.linear.threads import with_one_blas_thread
from glmr.errors import GlmrError, check_count, check_flag, listing
from glmr.families import Family, gaussian
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, FamilyLike, PerRow
from glmr.fit.observations import Observations
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.model_matrix import shapes_of, specify
from glmr.formulas.syntax.terms import Formula, substitute_dot
from glmr.formulas.syntax.tree import Constant, Name, Node, chain
from glmr.formulas.variables.scope import Caller, Scope
from glmr.models.common.model import reported
from glmr.models.common.offsets import check_offsets
from glmr.models.common.prepare import cases_of, check_has_response, data_may_come_second, model_terms, run
from glmr.models.common.response import model_rows, response_name
from glmr.models.mixed.bars import fixed_part, mixed_terms, random_terms, written_out
from glmr.models.mixed.fit import FEW_OTHER_EFFECTS, GlmerFit, LmerFit, MixedFit
from glmr.models.mixed.identifiability import check_counts, undetermined
from glmr.models.mixed.numerics.problem import Problem, typical_effect
from glmr.models.mixed.random_part import RandomPart
from glmr.models.mixed.refusals import glmer_family
from glmr.models.mixed.terms import random_part

SomeMixed = TypeVar("SomeMixed", bound=MixedFit)
_MOST_NODES = 100  # as in lme4


def lmer(
    formula: str,
    data: Data | None = None,
    REML: bool = True,
    *,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    na_action: str | None = None,
    offset: PerRow | None = None,
    contrasts: Contrasts | None = None,
    env: Env | None = None,
) -> LmerFit:
    """Fit a linear mixed model. R counterpart: lme4's `lmer`.

    Parameters
    ----------
    formula : fixed terms, and random ones in brackets: `(1 | g)` for an intercept in each group, `(x | g)`
        for a slope too, `(x || g)` for the two uncorrelated, `(1 | a/b)` for b nested in a, and `(1 | a:b)`
        for their combinations. Crossed factors each get a term.
    REML : whether to maximise the restricted likelihood, or else the likelihood.
    weights : precisions: a row's residual variance is σ² over its weight.
    data, subset, na_action, offset, contrasts, env : as for `glm`.

    >>> lmer("Reaction ~ Days + (Days | Subject)", data("sleepstudy")).summary().coefficients.round(3)
                 Estimate  Std. Error  t value
    (Intercept)   251.405       6.825   36.838
    Days           10.467       1.546    6.771
    """
    given = {
        "weights": weights,
        "subset": subset,
        "na_action": na_action,
        "offset": offset,
        "contrasts": contrasts,
    }
    return run("lmer", fit_lmer, formula, env, data=data, REML=check_flag("REML", REML) and None, **given)


@data_may_come_second
def glmer(
    formula: str,
    family: FamilyLike | Data | None = None,
    data: Data | FamilyLike | None = None,
    nAGQ: int = 1,
    *,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    na_action: str | None = None,
    offset: PerRow | None = None,
    contrasts: Contrasts | None = None,
    env: Env | None = None,
) -> GlmerFit:
    """Fit a generalized linear mixed model by maximum likelihood. R counterpart: lme4's `glmer`.

    Parameters
    ----------
    formula : as for `lmer`.
    family : binomial or poisson, with any link. It may change places with `data`.
    nAGQ : 1 for the Laplace approximation; or up to 100 points of adaptive Gauss-Hermite quadrature, for
        a model with one random effect in each group.
    data, weights, subset, na_action, offset, contrasts, env : as for `glm`.

    >>> m = glmer("cbind(incidence, size - incidence) ~ period + (1 | herd)", binomial, data("cbpp"))
    >>> fixef(m).round(3).tolist()
    [-1.399, -0.992, -1.129, -1.58]
    """
    given = {
        "weights": weights,
        "subset": subset,
        "na_action": na_action,
        "offset": offset,
        "contrasts": contrasts,
    }
    nodes = None if _checked_nodes(nAGQ) == 1 else nAGQ
    return run("glmer", fit_glmer, formula, env, family=family, data=data, nAGQ=nodes, **given)


def _checked_nodes(given: object) -> int:
    if type(given) is int and given == 0:
        raise GlmrError(
            "nAGQ=0 is lme4's rougher method for slow fits, and glmr does not have it. "
            "Leave nAGQ out for the Laplace approximation."
        )
    return check_count("nAGQ", given, 1, _MOST_NODES)


def fit_lmer(call: ModelCall, caller: Caller | None) -> LmerFit:
    return _fit_mixed(
        LmerFit, call, caller, gaussian(), check_flag("REML", call.arguments.get("REML", True)), 1
    )


def fit_glmer(call: ModelCall, caller: Caller | None) -> GlmerFit:
    if "family" not in call.arguments:
        raise GlmrError("glmer needs family=binomial or family=poisson. For normal errors use lmer.")
    family = glmer_family(call.arguments["family"])
    return _fit_mixed(GlmerFit, call, caller, family, False, _checked_nodes(call.arguments.get("nAGQ", 1)))


def _without_dot(formula: Formula, columns: list[str] | None) -> Formula:
    if not formula.has_dot or formula.response is None:
        return formula
    taken = formula.response.variable_names()
    others: list[Node] = [Name(name) for name in columns or () if name not in taken]
    return replace(formula, right=substitute_dot(formula.right, chain("+", others or [Constant("NULL")])))


def _fit_mixed(
    kind: type[SomeMixed], call: ModelCall, caller: Caller | None, family: Family, reml: bool, n_nodes: int
) -> SomeMixed:
    if not (bars := random_terms(call.formula)):
        raise GlmrError(
            f"{call.formula.node.text} has no random term. Add one, such as (1 | group), "
            f"or fit it with {'lm' if family.kernel.linear else 'glm'}."
        )
    check_has_response(call.formula)
    scope = Scope(call.arguments.get("data"), caller, call.captured_variables)
    terms = model_terms(replace(call, formula=fixed_part(call.formula)), scope.columns)
    evaluate = Evaluator(scope)
    frame = call.frame(mixed_terms(call.formula, scope.columns), evaluate)
    spec = specify(terms, shapes_of(terms, frame), evaluate.transform_state, call.arguments.get("contrasts"))
    rows = model_rows(frame, spec, family)
    check_offsets(call, spec.terms, frame, rows, family)
    observations, cases = Observations(frame, rows.y, rows.weights), cases_of(rows)
    _check_variation(cases.y, family, response_name(spec))
    unit = typical_effect(family, cases)
    random, structure = random_part(bars, frame, spec, observations.cases, unit)
    check_counts(random, structure, family.kernel.linear)
    if n_nodes > 1 and sum(len(term.names) for term in random) > 1:
        raise GlmrError(
            f"nAGQ={n_nodes} needs a single random effect for each group, as in (1 | g); this model has "
            f"{listing(term.bar.text for term in random)}. Leave nAGQ out for the Laplace approximation."
        )
    problem = Problem(cases, family, structure, [term.place for term in random], unit, reml, n_nodes)
    own_noise = problem.linear or (family.kernel.proportions and float(cases.prior_weights.max()) <= 1)
    optimum, lost = with_one_blas_thread(
        lambda: (
            problem.optimum(),
            undetermined(random, structure, problem.x / unit, problem.weights, own_noise),
        ),
        structure.rest.size <= FEW_OTHER_EFFECTS,
    )
    formula = _without_dot(written_out(call.formula), scope.columns)
    part = RandomPart(random, problem, optimum, lost)
    return reported(
        kind(
            replace(call, captured_variables=scope.captured_variables),
            spec,
            observations,
            rows,
            problem,
            optimum,
            part,
            formula,
        )
    )


def _check_variation(y: Floats, family: Family, name: str) -> None:
    if not family.kernel.linear and (not y.any() or (family.kernel.proportions and y.min() == 1)):
        raise GlmrError(
            f"The response {name} is {y[0]:.0f} in every row used, "
            "so there is no variation for the groups to explain. Check how it is coded."
        )
