"""The reference grid that emmeans chooses: its levels, offsets and labels."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import Floats, Ints
from glmr.errors import GlmrError, check_flag, check_number, choose, listing, warn
from glmr.fit.arguments import Covariance
from glmr.formulas.values import Columns, Factor, Logical, Value, length, strings, to_pandas
from glmr.inference.effects.delta import Quantities
from glmr.inference.effects.grid import Grid, weighted_axes
from glmr.inference.effects.marginal import Freedom, Marginal, names_of
from glmr.inference.effects.modes import Mode, modes, transformation_of
from glmr.inference.effects.sample import (
    OFFSET_ARGUMENT,
    Sample,
    like,
    numbers_of,
    positions_among,
    value_texts,
    without_repeats,
)
from glmr.inference.effects.specs import Specs


class Reference:
    """The reference grid for some specs. The categories of a response count as one more factor."""

    def __init__(
        self,
        sample: Sample,
        specs: Specs,
        at: Mapping[str, object] | None,
        offset: float | None = None,
        mode: str | None = None,
        lin_pred: bool = False,
        regrid: str | None = None,
        still: str = "",
    ) -> None:
        """The offsets do not follow the variable `still`."""
        self.sample, self.mode = sample, _chosen_mode(sample, mode, check_flag("lin_pred", lin_pred))
        if regrid is not None and choose("regrid", regrid, ("response", "none")) == "response":
            self.warn_if_not_undone()
            self.mode = self.mode.undone()
        outcome = [self.mode.outcome] if self.mode.outcomes else []
        self.by = tuple(sample.name("by", name, outcome) for name in specs.by)
        self.shown = [*(sample.name("specs", name, outcome) for name in specs.names), *self.by]
        self.kept = [name for name in self.shown if name not in outcome]
        given = sample.settings(at, outcome)
        self.outcomes = self._outcomes(given.pop(outcome[0], None)) if outcome else np.zeros(1, int)
        levels = {
            name: without_repeats(sample.original.setting(name, given[name], f"at[{name!r}]"))
            if name in given
            else self._levels(name)
            for name in sample.names
        }
        moving = set(sample.names) if self.mode.offsets_follow else {*given, *self.kept}
        self.grid = Grid(sample, levels, self._offsets(offset, moving - {still}, given))
        part = None if self.mode.part is None else sample.fit.parts[self.mode.part].terms
        keys = sample.terms if part is None else [part.variables[i].text for i in part.used]
        used = sample.names_in([*keys, *(key for key in sample.offsets if key not in self.grid.offsets)])
        self.averaged = [name for name in used if name not in self.kept and self.grid.size(name) > 1]

    def _is_levelled(self, name: str) -> bool:
        sample = self.sample.original
        if isinstance(sample.column(name), Factor | Logical) or sample.has_at_most(name, 2):
            return True
        return any(
            isinstance(sample.values[key], Factor) for key in sample.terms if name in sample.sources[key]
        )

    def _levels(self, name: str) -> Value:
        return (
            self.sample.original.distinct(name) if self._is_levelled(name) else _mean(self.sample.known(name))
        )

    def _outcomes(self, given: object) -> Ints:
        mode = self.mode
        if given is not None:
            return np.array(
                strings(names_of(f"at[{mode.outcome!r}]", given)).conform(mode.outcomes, mode.outcome),
                np.intp,
            )
        if mode.fixed_sum and mode.outcome not in self.shown:
            raise GlmrError(
                f"The means for the levels of {mode.outcome} have a fixed sum, so their average says nothing. "
                f'Name it in specs, as in "~ {mode.outcome} | {" * ".join(self.shown) or "x"}".'
            )
        return np.arange(mode.width)

    def _offsets(self, offset: float | None, moving: set[str], at: Mapping[str, object]) -> dict[str, Value]:
        sample = self.sample
        held = {
            key: _mean(sample.values[key])
            for key in sample.offsets
            if not moving.intersection(sample.sources.get(key, ()))
        }
        if offset is None:
            return held
        own = {OFFSET_ARGUMENT, *(node.text for node in sample.fit.spec.terms.offsets)}
        if not (keys := [key for key in sample.offsets if key in own]):
            raise GlmrError("offset replaces the model's offset, and this model has none. Leave it out.")
        if idle := set(at) & set(sample.names_in(keys)) - set(sample.names_in(sample.terms)):
            raise GlmrError(f"Both offset and at[{min(idle)!r}] set the offset. Give one of them.")
        return held | {key: np.array([check_number("offset", offset) * (key == keys[0])]) for key in keys}

    def lines(self, grid: Grid, weights: str | ArrayLike) -> Floats:
        """Of the means, with the first variable varying fastest. The frequencies are those of the reference grid."""
        counted = [] if isinstance(weights, str) and weights == "equal" else self._counted()
        axes = weighted_axes(self.grid, self.kept, self.averaged, counted, weights)
        lines = grid.means(self.mode, self.kept, axes)[..., self.outcomes, :]
        if len(self.kept) == len(self.shown):
            lines = lines.mean(axis=-2)
        else:
            lines = np.moveaxis(lines, -2, self.shown.index(self.mode.outcome))
        return lines.reshape(-1, lines.shape[-1], order="F")

    def _counted(self) -> list[str]:
        """The variables whose values on the grid are levels that occur in the data."""
        sample, levels = self.sample, self.grid.levels
        return [
            name
            for name in sample.names
            if self._is_levelled(name)
            and positions_among(levels[name], sample.original.distinct(name)).min() >= 0
        ]

    def marginal(self, lines: Floats, vcov: Covariance | None, df: float | None) -> Marginal:
        fit, mode = self.sample.fit, self.mode
        levels = (
            self.grid.levels | {mode.outcome: Factor(self.outcomes, tuple(mode.outcomes))}
            if mode.outcomes
            else self.grid.levels
        )
        sizes = [length(levels[name]) for name in self.shown]
        codes = np.unravel_index(np.arange(len(lines)), sizes, order="F") if sizes else ()
        columns = {
            name: label_column(levels[name], name)[own] for name, own in zip(self.shown, codes, strict=True)
        }
        labels = pd.DataFrame(columns or {"1": pd.Index(["overall"])}, index=pd.RangeIndex(1, len(lines) + 1))
        averaged = self.averaged + [mode.outcome] * (
            len(self.outcomes) > 1 and mode.outcome not in self.shown
        )
        notes = [f"Results are averaged over the levels of: {', '.join(averaged)}"] * bool(averaged)
        freedom, method = self._freedom(df, vcov is None)
        notes += [f"Degrees-of-freedom method: {method}"] * bool(method)
        quantities = Quantities.of(fit, lines, vcov)
        return Marginal(labels, quantities, mode.heading, freedom, mode.scale, self.by, (*notes, *mode.notes))

    def _freedom(self, df: float | None, own_covariance: bool) -> tuple[Freedom, str]:
        fit = self.sample.fit
        if df is not None:
            return df if df == np.inf else check_number("df", df, above=0), "user-specified"
        if fit.combination_df(np.ones((1, fit.rank))) is not None:
            return (fit.combination_df, "satterthwaite") if own_covariance else (np.inf, "asymptotic")
        return fit.estimates.df if self.mode.df is None else self.mode.df, ""

    def warn_of_interactions(self) -> None:
        for term in self.sample.fit.model_terms:
            names = set(self.sample.names_in(term.variables))
            if len(term.variables) > 1 and self.mode.part in (None, term.part) and names & set(self.kept):
                if hidden := names.difference(self.kept):
                    warn(
                        f"The means may be misleading: because of {term.label}, they compare differently at other "
                        f"values of {listing(sorted(hidden))}. To see how, add it to specs after |."
                    )
                    return

    def warn_if_not_undone(self) -> None:
        response = self.sample.fit.full_formula.response
        family = self.sample.family
        if family and not family.kernel.proportions and response and response.children:
            if not transformation_of(response):
                warn(
                    f"The results are for {response.text}, which is not undone. The response's scale can be "
                    "reached from log, log2, log10, log1p, sqrt and logit."
                )


def _chosen_mode(sample: Sample, name: str | None, lin_pred: bool) -> Mode:
    offered = modes(sample.fit, sample.family)
    name = (
        next(iter(offered))
        if name is None
        else choose(f"For this {sample.fit.call.name} fit, mode", name, list(offered))
    )
    mode = offered[name]
    if lin_pred and not (mode.link_form or mode.linear):
        raise GlmrError(f'lin_pred needs a mode that comes from one linear predictor, and "{name}" does not.')
    return mode.link_form or mode if lin_pred else mode


def _mean(value: Value) -> Value:
    return like(value, numbers_of(value).mean(axis=0, keepdims=True, dtype=float))


def label_column(levels: Value, name: str) -> pd.Index:
    """Distinct values as pandas holds them; the categories of a factor are these levels alone."""
    if isinstance(levels, Columns):
        raise GlmrError(
            f"{name} is a matrix, which cannot label a table. Fit the model with its columns in a frame."
        )
    if isinstance(levels, Factor):
        return pd.CategoricalIndex(texts := value_texts(levels), texts)
    return pd.Index(to_pandas(levels))
