"""summary(style="sas"): the fit criteria and the parameter table of PROC GENMOD."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from math import isnan, log, nan, pi
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.display import Block, Frame, Printable, text_grid
from glmr.distributions import chi_square_tail, t_quantile
from glmr.engine.rows import Rows
from glmr.errors import GlmrError, collected_warnings
from glmr.families import Family
from glmr.fit import Fit, check_fit
from glmr.fit.cautions import caution_blocks
from glmr.fit.glm_state import GlmState
from glmr.fit.interface import require
from glmr.formulas.factor_coding import contrast_key
from glmr.formulas.syntax.tree import Call
from glmr.inference.covariance.information import information_cov_factor

_DISTRIBUTIONS = {
    "gaussian": "Normal",
    "inverse.gaussian": "Inverse Gaussian",
    "binomial": "Binomial",
    "quasibinomial": "Binomial",
    "poisson": "Poisson",
    "quasipoisson": "Poisson",
}
_LINKS = {"cloglog": "CLL", "inverse": "Power(-1)", "1/mu^2": "Power(-2)", "sqrt": "Power(0.5)"}
_WHAT = 'summary(style="sas")'
_HEADINGS = ["DF", "Estimate", "Std Error", "Lower 95%", "Upper 95%", "Chi-Square", "Pr > ChiSq"]


class Scale(NamedTuple):
    """GENMOD's scale is the root of the dispersion; for the gamma distribution, its reciprocal."""

    value: float
    error: float  # 0 unless it is estimated by maximum likelihood
    dispersion: float
    note: str
    label: str = "Scale"


class GenmodSummary(Printable):
    """The tables are `criteria` and `coefficients`."""

    def __init__(self, fit: Fit) -> None:
        require(fit, "maximum", _WHAT)
        if not (fit.glm_state(_WHAT).dispersion_is_known or (fit.df_residual and fit.deviance > 0)):
            raise GlmrError(
                "The model fits every row exactly, so GENMOD's scale cannot be estimated. Drop a term."
            )
        self._fit = fit = _with_last_levels_as_baselines(fit)
        self._state = state = fit.glm_state(_WHAT)
        self._pearson = state.pearson_chi_square()
        self._scale = _scale(state, self._pearson)
        self.dispersion = self._scale.dispersion
        self._log_likelihood = _log_likelihood(fit, state, self.dispersion)
        root = (
            state.solution.r_inverse if state.solution.boundary else information_cov_factor(state, "observed")
        )
        self._errors = np.hypot.reduce(root, axis=1, initial=0.0) * self.dispersion**0.5

    @property
    def criteria(self) -> Frame:
        sizes = np.outer([self._fit.deviance, self._pearson], [1, 1 / self.dispersion]).ravel()
        df = np.append(np.full(4, self._fit.df_residual), nan)
        values = np.append(sizes, self._log_likelihood)
        return Frame(
            {"DF": df, "Value": values, "Value/DF": values / np.where(df > 0, df, nan)},
            index=[
                "Deviance",
                "Scaled Deviance",
                "Pearson Chi-Square",
                "Scaled Pearson X2",
                "Log Likelihood",
            ],
        )

    @property
    def coefficients(self) -> Frame:
        """Baseline levels and aliased columns are rows of zeros, with 0 degrees of freedom."""
        solution, critical = self._state.solution, t_quantile(0.975)
        estimates, errors = solution.spread(solution.coefficients), solution.spread(self._errors)
        labels, lines = [], []
        for label, column in _parameters(self._fit):
            labels.append(label)
            if column is None or isnan(estimates[column]):
                lines.append([0, 0, 0, 0, 0, nan, nan])
            else:
                value, error = estimates[column], errors[column]
                square = (value / error) ** 2
                limits = value - critical * error, value + critical * error
                lines.append([1, value, error, *limits, square, float(chi_square_tail(square, 1))])
        value, error = self._scale[:2]
        stretch = np.exp(critical * error / value)  # the limits are made on the log scale
        lines.append([int(error > 0), value, error, value / stretch, value * stretch, nan, nan])
        return Frame(lines, index=[*labels, self._scale.label], columns=_HEADINGS)

    def _blocks(self) -> list[Block]:
        criteria, table = self.criteria, self.coefficients
        sizes = [
            [_fixed(x, places) for x, places in zip(line, (0, 4, 4), strict=True)]
            for line in criteria.to_numpy()
        ]
        cells = [_parameter_cells(line) for line in table.to_numpy()]
        cells[-1][-2:] = "", ""
        cautions = caution_blocks(self._fit)
        return [
            "Model Information",
            "",
            *(f"{name:30}{value}" for name, value in _information(self._fit, self._state).items()),
            "",
            "Criteria For Assessing Goodness Of Fit",
            "",
            *text_grid(criteria.index, criteria.columns, sizes),
            "",
            "Analysis Of Parameter Estimates",
            "",
            *text_grid(table.index, table.columns, cells),
            "",
            f"NOTE: The {self._scale.label.lower()} parameter was {self._scale.note}.",
            *(["", *cautions] if cautions else []),
        ]


def _fixed(value: float, places: int, missing: str = "") -> str:
    return missing if isnan(value) else f"{value:.{places}f}"


def _parameter_cells(line: Floats) -> list[str]:
    cells = [_fixed(x, places, ".") for x, places in zip(line, (0, 4, 4, 4, 4, 2, 4), strict=True)]
    return [*cells[:-1], "<.0001" if line[-1] < 1e-4 else cells[-1]]


def _information(fit: Fit, state: GlmState) -> dict[str, str]:
    family, facts = state.family, state.solution.row_summary
    lines = {
        "Distribution": _DISTRIBUTIONS.get(family.family, family.family),
        "Link Function": _LINKS.get(family.link, family.link.capitalize()),
        "Response Variable": fit.model_formula.response_text,
        "Number of Observations Used": str(fit.observations.n_cases),
    }
    if family.kernel.proportions:
        lines |= {"Number of Events": f"{facts.response:.10g}", "Number of Trials": f"{facts.weight:.10g}"}
    return lines | ({"Missing Values": str(fit.observations.n_missing)} if fit.observations.n_missing else {})


def _with_last_levels_as_baselines(fit: Fit) -> Fit:
    """The same model with GENMOD's coding for each factor whose coding the user did not choose."""
    call, spec = fit.call, fit.spec
    given = dict(call.arguments.get("contrasts", {}))
    factors = {spec.terms.variables[i].text: i for i in spec.contrasts}
    chosen = {contrast_key(key, factors) for key in given}
    for name, i in factors.items():
        relevelled = any(
            isinstance(node, Call) and node.function == "relevel" for node in spec.terms.variables[i].walk()
        )
        if name not in chosen and spec.shapes[i].contrast is None and not relevelled:
            given[name] = "contr.SAS"
    if len(given) == len(chosen):
        return fit
    arguments = {name: value for name, value in call.arguments.items() if name not in ("start", "trace")}
    if "control" in arguments:
        arguments["control"] = {
            key: v for key, v in arguments["control"].items() if not "trace".startswith(key)
        }
    with collected_warnings():  # they were given when the model was first fitted
        return check_fit(call.fitter(replace(call, arguments=arguments | {"contrasts": given}), None), _WHAT)


def _parameters(fit: Fit) -> Iterator[tuple[str, int | None]]:
    """Each row's label and column. A term that is coded by indicators has a row for every cell."""
    spec = fit.spec
    if spec.terms.intercept:
        yield "Intercept", 0
    for number, (factors, coding, blocks) in enumerate(spec.layouts):
        if coding is None or not (np.isin(coding, (0, 1)).all() and (coding.sum(axis=0) == 1).all()):
            yield from ((spec.column_names[j].replace(":", "*"), int(j)) for j in spec.columns_of(number))
            continue
        name = "*".join(spec.terms.variables[i].text for i in spec.terms.terms[number])
        shape = [len(spec.shapes[i].labels) for i in factors]
        for (columns, picks), cell in product(blocks, np.ndindex(*shape)):
            line = coding[np.ravel_multi_index(cell, shape, order="F")]
            words = [spec.shapes[i].labels[j] for i, j in (*picks, *zip(factors, cell, strict=True))]
            yield " ".join(filter(None, [name, *words])), int(columns[line.argmax()]) if line.any() else None


def _scale(state: GlmState, pearson: float) -> Scale:
    name, n = state.family.family, state.solution.row_summary.n_rows
    if (theta := state.variance_parameter) and np.isfinite(theta.value):
        return Scale(
            1 / theta.value,
            theta.error / theta.value**2,
            1.0,
            "estimated by maximum likelihood",
            "Dispersion",
        )
    if state.dispersion_is_known:
        return Scale(state.dispersion**0.5, 0.0, state.dispersion, "held fixed")
    if name in ("gaussian", "inverse.gaussian"):
        sigma = (state.solution.deviance / n) ** 0.5
        return Scale(sigma, sigma / (2 * n) ** 0.5, sigma**2, "estimated by maximum likelihood")
    if name == "Gamma":
        shape, error = _gamma_shape(state)
        return Scale(shape, error, 1 / shape, "estimated by maximum likelihood")
    dispersion = pearson / state.solution.df_residual
    return Scale(dispersion**0.5, 0.0, dispersion, "estimated by the square root of Pearson's Chi-Square/DOF")


def _gamma_shape(state: GlmState) -> tuple[float, float]:
    """The ν at which Σ w (log wν - ψ(wν)) is half the deviance, and its error. That sum is nearly linear in 1 / ν."""
    shape = state.solution.row_summary.n_rows / state.solution.deviance
    for _ in range(50):
        total, information = state.source.reduce(partial(_gamma_sums, shape), operator.add)
        step = (total - state.solution.deviance / 2) / (information * shape)
        shape /= 1 - step
        if abs(step) < 1e-9:
            break
    return shape, information**-0.5


def _gamma_sums(shape: float, rows: Rows) -> Floats:
    from scipy.special import digamma, polygamma

    weights, own = rows.prior_weights, rows.prior_weights * shape
    large = own > 1e4  # where the differences would cancel, their series take over
    first = np.where(large, 1 / (2 * own) + 1 / (12 * own**2), np.log(own) - digamma(own))
    second = np.where(large, 1 / (2 * own**2) + 1 / (6 * own**3), polygamma(1, own) - 1 / own)
    return np.array([weights @ first, weights**2 @ second])


def _log_likelihood(fit: Fit, state: GlmState, dispersion: float) -> float:
    """GENMOD leaves out the binomial coefficients and the factorials of counts."""
    kind = _DISTRIBUTIONS.get(state.family.family, state.family.family)
    if kind not in (*_DISTRIBUTIONS.values(), "Gamma"):
        return fit.likelihood(_WHAT).value + (
            state.source.reduce(_log_factorials, operator.add) if state.family.kernel.counts else 0
        )
    saturated = state.source.reduce(partial(_saturated, state.family, kind, dispersion), operator.add)
    return float(saturated - fit.deviance / (2 * dispersion))


def _log_factorials(rows: Rows) -> float:
    from scipy.special import gammaln

    return float(rows.prior_weights @ gammaln(rows.y + 1))


def _saturated(family: Family, kind: str, dispersion: float, rows: Rows) -> float:
    from scipy.special import gammaln, xlogy

    y, precision = rows.y, rows.prior_weights / dispersion
    if kind == "Binomial":
        return float(precision @ (xlogy(y, y) + xlogy(1 - y, 1 - y)))
    if kind == "Poisson":
        return float(precision @ (xlogy(y, y) - y))
    if kind == "Gamma":
        return float((xlogy(precision, precision) - precision - gammaln(precision) - np.log(y)).sum())
    return float((np.log(precision / family.kernel.variance(y)) - log(2 * pi)).sum() / 2)
