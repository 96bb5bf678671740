"""`lmer` and `glmer`: from a formula and data to a fitted mixed model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from glmr.arrays import Floats
from glmr.engine.linear.threads import with_one_blas_thread
from glmr.engine.rows import Rows
from glmr.errors import GlmrError, check_count, check_flag, listing
from glmr.families import Family, gaussian
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, FamilyLike, FormulaLike, PerRow
from glmr.fit.observations import Observations
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.model_matrix import Specification, shapes_of, specify
from glmr.formulas.syntax.terms import Formula, substitute_dot
from glmr.formulas.syntax.tree import Constant, Name, Node, chain
from glmr.formulas.variables.scope import Caller, Scope
from glmr.models.common.model import with_warnings
from glmr.models.common.offsets import check_offsets
from glmr.models.common.prepare import (
    cases_of,
    check_has_response,
    data_may_come_second,
    model_terms,
    record_and_fit,
)
from glmr.models.common.response import model_rows, response_name
from glmr.models.mixed.bars import Bar, fixed_part, mixed_terms, random_terms, written_out
from glmr.models.mixed.fit import MixedFit
from glmr.models.mixed.glmer_fit import GlmerFit
from glmr.models.mixed.identifiability import check_glmer_term, check_lmer_term, unidentified_terms
from glmr.models.mixed.lmer_fit import LmerFit
from glmr.models.mixed.numerics.generalized_problem import GeneralizedProblem, typical_effect
from glmr.models.mixed.numerics.linear_problem import LinearProblem
from glmr.models.mixed.numerics.problem import MixedProblem
from glmr.models.mixed.numerics.random_design import RandomDesign
from glmr.models.mixed.random_part import RandomPart
from glmr.models.mixed.refusals import glmer_family
from glmr.models.mixed.terms import RandomTerm, build_random_terms

SomeMixedFit = TypeVar("SomeMixedFit", bound=MixedFit)
_MAX_NODES = 100  # as in lme4


def lmer(
    formula: FormulaLike,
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
    reml = None if check_flag("REML", REML) else False  # the recorded call leaves out a default
    return record_and_fit("lmer", fit_lmer, formula, env, data=data, REML=reml, **given)


@data_may_come_second
def glmer(
    formula: FormulaLike,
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
    nodes = None if _checked_nodes(nAGQ) == 1 else nAGQ  # the recorded call leaves out a default
    return record_and_fit("glmer", fit_glmer, formula, env, family=family, data=data, nAGQ=nodes, **given)


def _checked_nodes(given: object) -> int:
    """The number of quadrature nodes that `nAGQ` asks for."""
    if type(given) is int and given == 0:
        raise GlmrError(
            "nAGQ=0 is lme4's rougher method for slow fits, and glmr does not have it. "
            "Leave nAGQ out for the Laplace approximation."
        )
    return check_count("nAGQ", given, 1, _MAX_NODES)


def fit_lmer(call: ModelCall, caller: Caller | None) -> LmerFit:
    """The linear mixed model that a call describes."""
    reml = check_flag("REML", call.arguments.get("REML", True))
    family = gaussian()
    model = _read_model(call, caller, family, without_groups="lm")
    cases = cases_of(model.rows)
    column_size = 1.0  # the search standardises the response
    terms, design = model.random_terms(column_size)
    for term in terms:
        check_lmer_term(term, design)
    problem = LinearProblem(cases, family, design, [term.template for term in terms], column_size, reml)
    return _fit(LmerFit, model, terms, problem, row_variance_taken=True)


def fit_glmer(call: ModelCall, caller: Caller | None) -> GlmerFit:
    """The generalized linear mixed model that a call describes."""
    if "family" not in call.arguments:
        raise GlmrError("glmer needs family=binomial or family=poisson. For normal errors use lmer.")
    family = glmer_family(call.arguments["family"])
    n_nodes = _checked_nodes(call.arguments.get("nAGQ", 1))
    model = _read_model(call, caller, family, without_groups="glm")
    cases = cases_of(model.rows)
    _check_response_varies(cases.y, family, response_name(model.spec))
    column_size = typical_effect(family, cases)
    terms, design = model.random_terms(column_size)
    for term in terms:
        check_glmer_term(term, design)
    if n_nodes > 1 and sum(len(term.names) for term in terms) > 1:
        raise GlmrError(
            f"nAGQ={n_nodes} needs a single random effect for each group, as in (1 | g); this model has "
            f"{listing(term.bar.text for term in terms)}. Leave nAGQ out for the Laplace approximation."
        )
    problem = GeneralizedProblem(
        cases, family, design, [term.template for term in terms], column_size, n_nodes
    )
    # A response of 0s and 1s cannot show overdispersion, so it cannot determine a variance for single rows.
    is_binary = family.kernel.proportions and float(cases.prior_weights.max()) <= 1
    return _fit(GlmerFit, model, terms, problem, row_variance_taken=is_binary)


class _ModelOnData(NamedTuple):
    """A call's formula, evaluated on its data."""

    call: ModelCall
    scope: Scope
    bars: list[Bar]
    spec: Specification  # of the fixed effects
    observations: Observations
    rows: Rows  # all of the frame's

    def random_terms(self, column_size: float) -> tuple[list[RandomTerm], RandomDesign]:
        """The random terms, and their Z on the rows of positive weight."""
        observations = self.observations
        return build_random_terms(self.bars, observations.frame, self.spec, observations.cases, column_size)


def _read_model(call: ModelCall, caller: Caller | None, family: Family, without_groups: str) -> _ModelOnData:
    """Evaluate the formula. `without_groups` names the function to suggest if it has no random term."""
    bars = random_terms(call.formula)
    if not bars:
        raise GlmrError(
            f"{call.formula.node.text} has no random term. Add one, such as (1 | group), "
            f"or fit it with {without_groups}."
        )
    check_has_response(call.formula)
    scope = Scope(call.arguments.get("data"), caller, call.captured_variables)
    terms = model_terms(replace(call, formula=fixed_part(call.formula)), scope.columns)
    evaluate = Evaluator(scope)
    frame = call.frame(mixed_terms(call.formula, scope.columns), evaluate)
    spec = specify(terms, shapes_of(terms, frame), evaluate.transform_state, call.arguments.get("contrasts"))
    rows = model_rows(frame, spec, family)
    check_offsets(call, spec.terms, frame, rows, family)
    return _ModelOnData(call, scope, bars, spec, Observations(frame, rows.y, rows.weights), rows)


def _fit(
    kind: type[SomeMixedFit],
    model: _ModelOnData,
    terms: Sequence[RandomTerm],
    problem: MixedProblem,
    row_variance_taken: bool,
) -> SomeMixedFit:
    """Solve the problem, and give the fit's warnings. `row_variance_taken` is as in `unidentified_terms`."""

    def solve() -> RandomPart:
        optimum = problem.optimum()
        return RandomPart(terms, problem, optimum, unidentified_terms(terms, problem, row_variance_taken))

    random = with_one_blas_thread(solve, problem.prefers_one_thread)
    fit = kind(
        call=replace(model.call, captured_variables=model.scope.captured_variables),
        spec=model.spec,
        observations=model.observations,
        rows=model.rows,
        problem=problem,
        random=random,
        whole_formula=_without_dot(written_out(model.call.formula), model.scope.columns),
    )
    return with_warnings(fit)


def _without_dot(formula: Formula, columns: list[str] | None) -> Formula:
    """The formula, with any dot replaced by the data's columns other than the response."""
    if not formula.has_dot or formula.response is None:
        return formula
    in_response = formula.response.variable_names()
    others: list[Node] = [Name(name) for name in columns or () if name not in in_response]
    return replace(formula, right=substitute_dot(formula.right, chain("+", others or [Constant("NULL")])))


def _check_response_varies(y: Floats, family: Family, name: str) -> None:
    """Refuse counts that are all 0, and proportions that are all 1."""
    if not y.any() or (family.kernel.proportions and y.min() == 1):
        raise GlmrError(
            f"The response {name} is {y[0]:.0f} in every row used, "
            "so there is no variation for the groups to explain. Check how it is coded."
        )
