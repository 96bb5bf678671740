"""summary(style="sas"): the fit criteria and the parameter table of PROC GENMOD."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import isnan, nan

import numpy as np

from glmr.arrays import Floats
from glmr.display import Block, Frame, Printable, text_grid
from glmr.distributions import chi_square_tail, t_quantile
from glmr.errors import GlmrError, collected_warnings
from glmr.fit import Fit, check_fit
from glmr.fit.cautions import caution_blocks
from glmr.fit.glm_state import GlmState
from glmr.fit.interface import require
from glmr.formulas.factor_coding import contrast_key
from glmr.formulas.model_matrix import Specification
from glmr.formulas.syntax.tree import Call
from glmr.inference.covariance.information import information_cov_factor
from glmr.reports.genmod_scale import TOOL_NAME, distribution_name, genmod_log_likelihood, genmod_scale

_LINKS = {"cloglog": "CLL", "inverse": "Power(-1)", "1/mu^2": "Power(-2)", "sqrt": "Power(0.5)"}
_HEADINGS = ["DF", "Estimate", "Std Error", "Lower 95%", "Upper 95%", "Chi-Square", "Pr > ChiSq"]
_CRITERIA = ["Deviance", "Scaled Deviance", "Pearson Chi-Square", "Scaled Pearson X2", "Log Likelihood"]
# The decimals of each column of the two tables.
_PARAMETER_DECIMALS = (0, 4, 4, 4, 4, 2, 4)
_CRITERIA_DECIMALS = (0, 4, 4)


class GenmodSummary(Printable):
    """The result of `summary(style="sas")`. Its tables are `criteria` and `coefficients`."""

    def __init__(self, fit: Fit) -> None:
        require(fit, "maximum", TOOL_NAME)
        if not fit.glm_state(TOOL_NAME).dispersion_is_known and not (fit.df_residual and fit.deviance > 0):
            raise GlmrError(
                "The model fits every row exactly, so GENMOD's scale cannot be estimated. Drop a term."
            )
        fit = _with_last_levels_as_baselines(fit)
        state = fit.glm_state(TOOL_NAME)
        self._fit = fit
        self._state = state
        self._pearson = state.pearson_chi_square()
        self._scale = genmod_scale(state, self._pearson, fit.df_residual)
        self.dispersion = self._scale.dispersion
        self._log_likelihood = genmod_log_likelihood(fit, state, self.dispersion)
        # GENMOD uses the observed information, which at a boundary need not be positive definite.
        if state.solution.boundary:
            cov_factor = state.solution.r_inverse
        else:
            cov_factor = information_cov_factor(state, "observed")
        self._standard_errors = np.hypot.reduce(cov_factor, axis=1, initial=0.0) * self.dispersion**0.5

    @property
    def criteria(self) -> Frame:
        """The deviance and Pearson's chi-square, each also over the dispersion, and the log-likelihood."""
        deviance = self._fit.deviance
        scaled_deviance = deviance / self.dispersion
        scaled_pearson = self._pearson / self.dispersion
        values = np.array([deviance, scaled_deviance, self._pearson, scaled_pearson, self._log_likelihood])
        df = np.append(np.full(4, self._fit.df_residual), nan)
        columns = {"DF": df, "Value": values, "Value/DF": values / np.where(df > 0, df, nan)}
        return Frame(columns, index=_CRITERIA)

    @property
    def coefficients(self) -> Frame:
        """The estimates with Wald limits and tests, and last the scale.

        Baseline levels and aliased columns are rows of zeros, with 0 degrees of freedom.
        """
        solution = self._state.solution
        estimates = solution.spread(solution.coefficients)
        standard_errors = solution.spread(self._standard_errors)
        critical = t_quantile(0.975)
        labels = []
        rows = []
        for label, column in _parameters(self._fit.spec):
            labels.append(label)
            if column is None or isnan(estimates[column]):
                rows.append([0, 0, 0, 0, 0, nan, nan])
            else:
                rows.append(_coefficient_row(estimates[column], standard_errors[column], critical))
        labels.append(self._scale.label)
        rows.append(_scale_row(self._scale.value, self._scale.standard_error, critical))
        return Frame(rows, index=labels, columns=_HEADINGS)

    def _blocks(self) -> list[Block]:
        criteria = self.criteria
        criteria_cells = [_cells(row, _CRITERIA_DECIMALS, missing="") for row in criteria.to_numpy()]
        parameters = self.coefficients
        parameter_cells = [_parameter_cells(row) for row in parameters.to_numpy()]
        parameter_cells[-1][-2:] = ["", ""]  # the scale is not tested
        blocks: list[Block] = [
            "Model Information",
            "",
            *(f"{name:30}{value}" for name, value in _model_information(self._fit, self._state).items()),
            "",
            "Criteria For Assessing Goodness Of Fit",
            "",
            *text_grid(criteria.index, criteria.columns, criteria_cells),
            "",
            "Analysis Of Parameter Estimates",
            "",
            *text_grid(parameters.index, parameters.columns, parameter_cells),
            "",
            f"NOTE: The {self._scale.label.lower()} parameter was {self._scale.note}.",
        ]
        cautions = caution_blocks(self._fit)
        if cautions:
            blocks += ["", *cautions]
        return blocks


def _coefficient_row(estimate: float, standard_error: float, critical: float) -> list[float]:
    """A coefficient's values under `_HEADINGS`."""
    lower = estimate - critical * standard_error
    upper = estimate + critical * standard_error
    chi_square = (estimate / standard_error) ** 2
    return [1, estimate, standard_error, lower, upper, chi_square, float(chi_square_tail(chi_square, 1))]


def _scale_row(scale: float, standard_error: float, critical: float) -> list[float]:
    """The scale's values under `_HEADINGS`. Its limits are made on the log scale."""
    df = 1 if standard_error > 0 else 0
    factor = np.exp(critical * standard_error / scale)
    return [df, scale, standard_error, scale / factor, scale * factor, nan, nan]


def _cells(row: Floats, decimals: tuple[int, ...], missing: str) -> list[str]:
    """Each value as text with its own number of decimals, and `missing` for NaN."""
    return [
        missing if isnan(value) else f"{value:.{places}f}"
        for value, places in zip(row, decimals, strict=True)
    ]


def _parameter_cells(row: Floats) -> list[str]:
    cells = _cells(row, _PARAMETER_DECIMALS, missing=".")
    p_value = row[-1]
    if p_value < 1e-4:
        cells[-1] = "<.0001"
    return cells


def _model_information(fit: Fit, state: GlmState) -> dict[str, str]:
    """The labels and values that head the printout."""
    family = state.family
    information = {
        "Distribution": distribution_name(family),
        "Link Function": _LINKS.get(family.link, family.link.capitalize()),
        "Response Variable": fit.model_formula.response_text,
        "Number of Observations Used": str(fit.observations.n_cases),
    }
    if family.kernel.proportions:
        totals = state.solution.row_summary
        information["Number of Events"] = f"{totals.response:.10g}"
        information["Number of Trials"] = f"{totals.weight:.10g}"
    if fit.observations.n_missing:
        information["Missing Values"] = str(fit.observations.n_missing)
    return information


def _with_last_levels_as_baselines(fit: Fit) -> Fit:
    """The same model with GENMOD's coding for each factor whose coding the user did not choose."""
    call = fit.call
    spec = fit.spec
    contrasts = dict(call.arguments.get("contrasts", {}))
    factors = {spec.terms.variables[i].text: i for i in spec.contrasts}
    chosen = {contrast_key(key, factors) for key in contrasts}
    for name, i in factors.items():
        nodes = spec.terms.variables[i].walk()
        relevelled = any(isinstance(node, Call) and node.function == "relevel" for node in nodes)
        if name not in chosen and spec.shapes[i].contrast is None and not relevelled:
            contrasts[name] = "contr.SAS"
    if len(contrasts) == len(chosen):
        return fit

    # The starting values belong to the old coding, and the refit should print no trace.
    arguments = {name: value for name, value in call.arguments.items() if name not in ("start", "trace")}
    if "control" in arguments:  # its keys may be abbreviated, as in R
        control = arguments["control"]
        arguments["control"] = {key: control[key] for key in control if not "trace".startswith(key)}
    arguments["contrasts"] = contrasts
    with collected_warnings():  # they were given when the model was first fitted
        return check_fit(call.fitter(replace(call, arguments=arguments), None), TOOL_NAME)


def _parameters(spec: Specification) -> Iterator[tuple[str, int | None]]:
    """The label of each row of the table, and its column of the model matrix; None for a baseline."""
    if spec.terms.intercept:
        yield "Intercept", 0
    for term, layout in enumerate(spec.layouts):
        if layout.coding is not None and _is_indicator_coding(layout.coding):
            yield from _cell_parameters(spec, term, layout.coding)
        else:
            for column in spec.columns_of(term):
                yield spec.column_names[column].replace(":", "*"), int(column)


def _is_indicator_coding(coding: Floats) -> bool:
    """Whether each column is 1 in a single cell and 0 in the others."""
    return bool(np.isin(coding, (0, 1)).all() and (coding.sum(axis=0) == 1).all())


def _cell_parameters(spec: Specification, term: int, coding: Floats) -> Iterator[tuple[str, int | None]]:
    """A row for every combination of the levels of this term's factors, which are coded by indicators."""
    layout = spec.layouts[term]
    term_name = "*".join(spec.terms.variables[i].text for i in spec.terms.terms[term])
    n_levels = [len(spec.shapes[i].labels) for i in layout.factors]
    for block, cell in product(layout.blocks, np.ndindex(*n_levels)):
        # Pairs of a variable and which of its columns or levels this row is for.
        choices = [*block.numeric, *zip(layout.factors, cell, strict=True)]
        words = [term_name, *(spec.shapes[variable].labels[j] for variable, j in choices)]
        label = " ".join(word for word in words if word)
        indicators = coding[np.ravel_multi_index(cell, n_levels, order="F")]
        if indicators.any():
            yield label, int(block.columns[indicators.argmax()])
        else:
            yield label, None
