"""deltaMethod() and dose_p(): functions of the coefficients alone."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from glmr.arrays import Floats
from glmr.display import Block, Matrix, coefficient_blocks, format_numbers, set_tidy_names
from glmr.errors import GlmrError, check_number, describe, did_you_mean, listing
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.tree import Node, name_text
from glmr.formulas.values.types import Value, as_numbers
from glmr.formulas.variables.scope import Scope
from glmr.inference.confint import chosen_columns, labelled_limits
from glmr.inference.covariance.vcov import standard_errors
from glmr.inference.delta_method import Quantities, difference_steps
from glmr.inference.effects.expressions import Substitution
from glmr.inference.effects.marginal_means import names_of
from glmr.inference.prediction.newdata import main_basis
from glmr.inference.wald_statistics import critical_value, wald_table


class DeltaTable(Matrix):
    """A DataFrame of functions of the coefficients, printed as car prints it."""

    def _blocks(self) -> list[Block]:
        return coefficient_blocks(self, digits=5)


def deltaMethod(
    m: Fit,
    g: str | Sequence[str],
    vcov: Covariance | None = None,
    *,
    level: float = 0.95,
    rhs: float | None = None,
    parameterNames: Sequence[str] | None = None,
    constants: Mapping[str, float] | None = None,
) -> DeltaTable:
    """A function of the coefficients, with its standard error and a normal interval. R counterpart: car's `deltaMethod`.

    Parameters
    ----------
    g : R code on the coefficients' names, or a list of such. `log(x)` or `a:b` needs backticks.
    vcov : another covariance: a matrix, or a function such as `vcovHC`.
    level : of the interval.
    rhs : a value to test the function against.
    parameterNames : other names for the coefficients, such as ["b0", "b1"].
    constants : by name, other numbers that `g` uses.

    >>> deltaMethod(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")), "-(Intercept)/conc")
                      Estimate      SE   2.5 % 97.5 %
    -(Intercept)/conc  2.00000 0.17844 1.65027 2.3497
    """
    fit = check_fit(m, "deltaMethod")
    level = check_number("level", level, 0, 1)
    texts = [g] if isinstance(g, str) else g
    is_list = isinstance(texts, list | tuple) and len(texts) > 0
    if not (is_list and all(isinstance(text, str) and text.strip() for text in texts)):
        raise GlmrError(f'g must be R code on the coefficients, such as "exp(x)"; got {describe(g)}.')
    code = CoefficientCode(fit, parameterNames, constants)
    nodes = [parse(text) for text in texts]
    values_and_gradients = np.array([code.value_and_gradient(node) for node in nodes])
    quantities = Quantities.of(fit, values_and_gradients, vcov).as_reported()
    values = quantities.values
    se = quantities.standard_errors()
    margins = critical_value(level, np.inf) * se
    limits = labelled_limits(texts, level, np.column_stack([values - margins, values + margins]))
    columns = {"Estimate": values, "SE": se}
    columns |= {name: limits[name].to_numpy() for name in limits.columns}
    if rhs is not None:
        tests, headings = wald_table(values - check_number("rhs", rhs), se, np.inf)
        columns["Hypothesis"] = np.full(len(values), float(rhs))
        columns[headings[2]] = tests[:, 2]
        columns[headings[3]] = tests[:, 3]
    table = DeltaTable(columns, index=[node.text for node in nodes])
    tidy_names = ["estimate", "std_error", "conf_low", "conf_high", "null_value", "statistic", "p_value"]
    set_tidy_names(table, dict(zip(columns, tidy_names, strict=False)))
    return table


class CoefficientCode:
    """Evaluates R code in which the names are a fit's coefficients."""

    def __init__(
        self, fit: Fit, names: Sequence[str] | None = None, constants: Mapping[str, float] | None = None
    ) -> None:
        self.fit = fit
        fitted_names = fit.estimates.names
        self.names = list(fitted_names if names is None else names_of("parameterNames", names))
        if len(self.names) != len(fitted_names):
            raise GlmrError(
                f"parameterNames must have {len(fitted_names)} different names, for {listing(fitted_names, 12)}; "
                f"got {len(self.names)}."
            )
        if constants is not None and not isinstance(constants, Mapping):
            raise GlmrError(f'constants must be a dict such as {{"x0": 2.5}}; got {describe(constants)}.')
        self.constants = {
            name: check_number(f"constants[{name!r}]", x) for name, x in (constants or {}).items()
        }
        both = set(self.constants) & set(self.names)
        if both:
            raise GlmrError(
                f"{min(both)} is both a constant and a coefficient. Give the constant another name."
            )
        # R code reads (Intercept) as a name in brackets, and `a b` as the name without its backticks.
        self.indices: dict[str, int] = {}
        for j, name in enumerate(self.names):
            as_parsed = "Intercept" if name == "(Intercept)" else name.strip("`")
            self.indices[as_parsed] = j
        self.indices |= {name: j for j, name in enumerate(self.names)}

    def value_and_gradient(self, node: Node) -> Floats:
        """The value at the estimates and then the gradient, by central differences, with shape (1 + p,)."""
        estimates = self.fit.estimates
        used = self._used(node)
        result = np.zeros(1 + len(estimates.values))
        result[0] = self.value(node, estimates.values)
        spreads = np.nan_to_num(estimates.spread(standard_errors(self.fit)))
        steps = difference_steps(estimates.values, np.where(spreads > 0, spreads, 1))
        for j in set(used.values()):
            above = estimates.values.copy()
            below = estimates.values.copy()
            above[j] += steps[j]
            below[j] -= steps[j]
            result[1 + j] = (self.value(node, above) - self.value(node, below)) / (above[j] - below[j])
        if not np.isfinite(result).all():
            stated = (f"{name} = {estimates.values[j]:.4g}" for name, j in used.items())
            raise GlmrError(f"{node.text} has no finite value and slope at the estimates: {listing(stated)}.")
        return result

    def value(self, node: Node, coefficients: Floats) -> float:
        """The value of the code at these coefficients."""
        given: dict[str, Value] = {name: np.array([x]) for name, x in self.constants.items()}
        given |= {name: coefficients[[j]] for name, j in self._used(node).items()}
        values = as_numbers(Substitution(Scope(None), {}, given)(node), node.text)
        if len(values) != 1:
            raise GlmrError(
                f"{node.text} has {len(values)} values, where one is needed. Give several functions as a list."
            )
        return float(values[0])

    def _used(self, node: Node) -> dict[str, int]:
        """The coefficients that the code uses, by name, with their positions. It refuses any other name."""
        for part in node.walk():
            # Without backticks, a:b would be a sequence, and log(x) the logarithm of the coefficient x.
            if part.children and part.text in self.names and part.text != "(Intercept)":
                raise GlmrError(
                    f"The coefficient {part.text} needs backticks: {name_text(part.text)}. "
                    "If a function of other coefficients is meant, rename them with parameterNames."
                )
        names = [name for name in node.variable_names() if name not in self.constants]
        for name in names:
            if name not in self.indices and name != "pi":
                raise GlmrError(
                    f"{name} is not a coefficient.{self._hint(name)} In R code the coefficients are "
                    f"{listing(map(name_text, self.names), 12) or 'none'}."
                )
            if name in self.indices and self.indices[name] not in self.fit.estimates.non_aliased:
                raise GlmrError(f"{name} is aliased, so it has no estimate. Leave it out of {node.text}.")
        return {name: self.indices[name] for name in names if name in self.indices}

    def _hint(self, name: str) -> str:
        """A guess at what an unknown name was meant to be, with a leading space; or nothing."""
        hint = did_you_mean(name, self.names)
        containing = [known for known in self.names if name in known]
        if not hint and containing:
            return f" A name such as {containing[0]} needs backticks."
        return hint


def dose_p(
    m: Fit, cf: Sequence[str | int] = (1, 2), p: ArrayLike = 0.5, *, vcov: Covariance | None = None
) -> Matrix:
    """The dose at which the mean is `p`, with its standard error by the delta method. R counterpart: MASS's `dose.p`.

    `cf` gives the intercept and the slope, by name or by position counted from 1. `vcov` is another
    covariance: a matrix, or a function such as `vcovHC`.

    >>> dose_p(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")), p=[0.5, 0.9])
                Dose        SE
    p = 0.5: 2.00000 0.1784367
    p = 0.9: 3.89107 0.3449965
    """
    fit = check_fit(m, "dose_p")
    if fit.observations.has_rows:
        family = main_basis(fit, fit.frame).family
    else:
        family = fit.glm_state("dose_p").family
    if family is None:
        raise fit.refusal("dose_p", "one linear predictor that gives the mean")
    intercept_index, slope_index = _intercept_and_slope(fit, cf)
    intercept = fit.estimates.values[intercept_index]
    slope = fit.estimates.values[slope_index]
    low, high = family.kernel.reachable_means
    means = np.array([check_number("p", value, low, high) for value in np.ravel(np.array(p, object))])

    doses = (family.linkfun(means) - intercept) / slope
    jacobian = np.zeros((len(means), len(fit.estimates.values)))
    jacobian[:, intercept_index] = -1 / slope
    jacobian[:, slope_index] = -doses / slope
    quantities = Quantities.of(fit, np.column_stack([doses, jacobian]), vcov).as_reported()
    labels = [f"p = {text}:" for text in format_numbers(means, 7)]
    return Matrix({"Dose": doses, "SE": quantities.standard_errors()}, index=labels)


def _intercept_and_slope(fit: Fit, cf: Sequence[str | int]) -> list[int]:
    """The positions among the estimates of the two coefficients that `cf` gives."""
    is_pair = np.ndim(np.array(cf, object)) == 1 and len(cf) == 2
    if not (is_pair and all(isinstance(item, str | numbers.Integral) for item in cf)):
        raise GlmrError(
            f"cf must give two coefficients, the intercept and the slope; got {describe(cf)}. "
            "For probabilities write p=."
        )
    indices = chosen_columns(fit, cf, "cf")
    if indices[0] == indices[1] or not np.isin(indices, fit.estimates.non_aliased).all():
        names = [fit.estimates.names[j] for j in indices]
        raise GlmrError(
            f"cf must give two different coefficients that are not aliased; got {listing(names)}."
        )
    return indices
