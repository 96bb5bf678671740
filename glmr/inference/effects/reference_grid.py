"""The reference grid that emmeans chooses: its levels, offsets and labels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import Floats, Ints
from glmr.display import format_number
from glmr.errors import GlmrError, check_flag, check_number, choose, listing, warn
from glmr.fit.arguments import Covariance
from glmr.fit.emmeans_mode import Mode
from glmr.formulas.syntax.tree import Call, Node
from glmr.formulas.values.types import Columns, Factor, Logical, Value, length, strings, to_pandas
from glmr.inference.delta_method import Quantities
from glmr.inference.effects.emmeans_specs import Specs
from glmr.inference.effects.grid_averages import Grid, weighted_axes
from glmr.inference.effects.marginal_means import DegreesOfFreedom, MarginalMeans, Response, names_of
from glmr.inference.effects.model_variables import (
    OFFSET_ARGUMENT,
    Sample,
    like,
    numbers_of,
    positions_among,
    value_texts,
    without_repeats,
)
from glmr.inference.effects.transformations import transformation_of

_NOTE_DIGITS = 5


class ReferenceGrid:
    """The reference grid for some specs. The categories of a response count as one more factor.

    Attributes
    ----------
    mode : what is averaged.
    shown : the factors that label the table, with those of `by` last.
    shown_variables : the same without the response's categories.
    averaged : the variables that the means are averaged over.
    outcomes : the positions of the mode's outcomes that are wanted.
    response : what back-transformed means are of, if that is not a plain variable.
    """

    def __init__(
        self,
        sample: Sample,
        specs: Specs,
        at: Mapping[str, object] | None,
        offset: float | None = None,
        mode: str | None = None,
        lin_pred: bool = False,
        regrid: str | None = None,
        trend: str = "",
    ) -> None:
        """`trend` names the variable whose slope is wanted, if any."""
        self.sample = sample
        self.mode, self.response = _mode_and_response(sample, mode, check_flag("lin_pred", lin_pred), regrid)
        outcome_names = [self.mode.outcome] if self.mode.outcomes else []
        self.by = tuple(sample.name("by", name, outcome_names) for name in specs.by)
        self.shown = [sample.name("specs", name, outcome_names) for name in specs.names]
        self.shown += self.by
        self.shown_variables = [name for name in self.shown if name not in outcome_names]

        given = sample.settings(at, outcome_names)
        self.outcomes: Ints = np.zeros(1, int)
        if self.mode.outcomes:
            self.outcomes = self._outcomes(given.pop(self.mode.outcome, None))
        self._set_by_user = set(given)
        levels = {name: self._levels(name, given) for name in sample.names}

        replaced = self._replaced_offsets(offset)
        # As in emmeans, a slope on the scale of the link is that of the rate: it leaves the offset out.
        is_linear_trend = bool(trend) and self.mode.linear
        left_out = []
        if is_linear_trend:
            left_out = [key for key in sample.offsets if trend in sample.sources.get(key, ())]
        held = self._static_offsets() | {key: np.zeros(1) for key in left_out} | replaced
        self.grid = Grid(sample, levels, held)

        terms, offsets = self._keys_of_part()
        used = sample.names_in(terms + [key for key in offsets if key not in held])
        self.averaged = [
            name for name in used if name not in self.shown_variables and self.grid.size(name) > 1
        ]
        offsets = [key for key in offsets if key not in replaced]
        if is_linear_trend:
            self.offset_notes = [
                f"The slopes leave out {self._offset_text(key)}" for key in offsets if key in left_out
            ]
        else:
            self.offset_notes = [note for note in map(self._offset_note, offsets) if note]

    def _keys_of_part(self) -> tuple[list[str], list[str]]:
        """The terms' variables and the offsets that the mode depends on."""
        sample = self.sample
        if self.mode.part is None:
            return list(sample.terms), sample.offsets
        spec = sample.fit.model_formula.parts[self.mode.part]
        offsets = [node.text for node in spec.terms.offsets]
        if spec is sample.fit.spec and OFFSET_ARGUMENT in sample.offsets:
            offsets.append(OFFSET_ARGUMENT)
        return [spec.terms.variables[i].text for i in spec.terms.used], offsets

    def _has_levels(self, name: str) -> bool:
        """Whether a variable counts as a factor: it is one, has two values, or makes one, as in cut(x, 3)."""
        sample = self.sample.original
        if isinstance(sample.column(name), Factor | Logical) or sample.has_at_most(name, 2):
            return True
        return any(
            isinstance(sample.values[key], Factor) for key in sample.terms if name in sample.sources[key]
        )

    def _levels(self, name: str, given: Mapping[str, object]) -> Value:
        """A variable's values on the grid: those that were `given`, or its levels, or its mean."""
        original = self.sample.original
        if name in given:
            return without_repeats(original.setting(name, given[name], f"at[{name!r}]"))
        if self._has_levels(name):
            return original.distinct(name)
        return _mean(self.sample.known(name))

    def _outcomes(self, given: object) -> Ints:
        """The positions of the outcomes that `at` gives; by default of all."""
        mode = self.mode
        if given is not None:
            names = strings(names_of(f"at[{mode.outcome!r}]", given))
            return np.array(names.conform(mode.outcomes, mode.outcome), np.intp)
        if mode.fixed_sum and mode.outcome not in self.shown:
            raise GlmrError(
                f"The means for the levels of {mode.outcome} have a fixed sum, so their average says nothing. "
                f'Name it in specs, as in "~ {mode.outcome} | {" * ".join(self.shown) or "x"}".'
            )
        return np.arange(mode.n_outcomes)

    def _static_offsets(self) -> dict[str, Value]:
        """By key, the mean of each offset that cannot follow its variables over the grid, as terms do."""
        sample = self.sample
        held = {}
        for key in sample.offsets:
            sources = sample.sources.get(key, [])
            if not {*self._set_by_user, *self.shown_variables}.isdisjoint(sources):
                continue
            if self._is_array(key) or not sources or not self._can_follow(key):
                held[key] = _mean(sample.values[key])
        return held

    def _is_array(self, key: str) -> bool:
        """Whether the offset was given as numbers, with no variable behind them."""
        return key == OFFSET_ARGUMENT and not isinstance(self.sample.fit.call.row_argument("offset"), Node)

    def _is_main_offset(self, key: str) -> bool:
        """Whether the offset belongs to the main linear predictor, and not to a zero part."""
        return key == OFFSET_ARGUMENT or any(node.text == key for node in self.sample.fit.spec.terms.offsets)

    def _can_follow(self, key: str) -> bool:
        """Whether an offset can be computed again from other values of its variables."""
        try:
            return self.sample.is_row_wise(key)
        except GlmrError:  # a user's function that is refused on new rows
            return False

    def _replaced_offsets(self, offset: float | None) -> dict[str, Value]:
        """The values that make the offsets of the main part add up to `offset`."""
        if offset is None:
            return {}
        sample = self.sample
        keys = [key for key in sample.offsets if self._is_main_offset(key)]
        if not keys:
            raise GlmrError("offset replaces the model's offset, and this model has none. Leave it out.")
        others = [key for key in sample.sources if key not in keys]
        idle = self._set_by_user & set(sample.names_in(keys)) - set(sample.names_in(others))
        if idle:
            raise GlmrError(f"Both offset and at[{min(idle)!r}] set the offset. Give one of them.")
        values: dict[str, Value] = {key: np.zeros(1) for key in keys}
        values[keys[0]] = np.array([check_number("offset", offset)])
        return values

    def _offset_text(self, key: str) -> str:
        """An offset as the notes name it."""
        if key != OFFSET_ARGUMENT:
            return key
        argument = self.sample.fit.call.row_argument("offset")
        return f"offset({argument.text})" if isinstance(argument, Node) else "the offset"

    def _offset_note(self, key: str) -> str:
        """A line that says where an offset was taken; empty if the table shows that."""
        sample = self.sample
        text = self._offset_text(key)
        if key in self.grid.offsets:
            mean = float(numbers_of(self.grid.offsets[key]).item())
            note = f"Results are at the mean of {text}, {format_number(mean, _NOTE_DIGITS)}"
            if self._link_is_log(key):
                note += f": an exposure of {format_number(float(np.exp(mean)), _NOTE_DIGITS)}"
            return note
        settings = [
            self._setting_text(name) for name in sample.sources[key] if name not in self.shown_variables
        ]
        if not settings:
            return ""
        if self._is_array(key):
            return f"Results are at {settings[0]}"
        has_log = any(isinstance(node, Call) and "log" in node.function for node in sample.nodes[key].walk())
        exposure = "the exposure " if has_log else ""
        return f"Results are at {exposure}{' and '.join(settings)} in {text}"

    def _link_is_log(self, key: str) -> bool:
        """Whether the offset belongs to the main linear predictor, and that has the log link."""
        return self._is_main_offset(key) and self.grid.bases({}, 1)[0].link.name == "log"

    def _setting_text(self, name: str) -> str:
        """Where a variable is held, as in "t = 22.8 (its mean)"."""
        levels = self.grid.levels[name]
        if isinstance(levels, np.ndarray):
            texts = [format_number(x, _NOTE_DIGITS) for x in levels.tolist()]
        else:
            texts = value_texts(levels)
        text = f"{name} = {listing(texts)}"
        if name in self._set_by_user or self._has_levels(name):
            return text
        return f"{text} (its mean)"

    def means(self, grid: Grid, weights: str | ArrayLike) -> Floats:
        """The means on `grid` with their gradients, with shape (means, 1 + p). The first variable varies fastest.

        The frequencies are those of the reference grid, even if `grid` has been shifted from it.
        """
        has_equal_weights = isinstance(weights, str) and weights == "equal"
        counted = [] if has_equal_weights else self._counted()
        axes = weighted_axes(self.grid, self.shown_variables, self.averaged, counted, weights)
        means = grid.means(self.mode, self.shown_variables, axes)[..., self.outcomes, :]
        if self.shown_variables == self.shown:  # any outcomes are averaged over
            means = means.mean(axis=-2)
        else:
            means = np.moveaxis(means, -2, self.shown.index(self.mode.outcome))
        return means.reshape(-1, means.shape[-1], order="F")

    def _counted(self) -> list[str]:
        """The variables whose values on the grid are levels that occur in the data."""
        counted = []
        for name in filter(self._has_levels, self.sample.names):
            positions = positions_among(self.grid.levels[name], self.sample.original.distinct(name))
            if positions.min() >= 0:
                counted.append(name)
        return counted

    def marginal(self, means: Floats, vcov: Covariance | None, df: float | None) -> MarginalMeans:
        """A result of `means`, with its labels, degrees of freedom and notes."""
        mode = self.mode
        labels = self._labels(len(means))
        averaged = list(self.averaged)
        if len(self.outcomes) > 1 and mode.outcome not in self.shown:
            averaged.append(mode.outcome)
        notes = []
        if averaged:
            notes.append(f"Results are averaged over the levels of: {', '.join(averaged)}")
        degrees_of_freedom, method = self._degrees_of_freedom(df, vcov is None)
        if method:
            notes.append(f"Degrees-of-freedom method: {method}")
        return MarginalMeans(
            labels,
            Quantities.of(self.sample.fit, means, vcov),
            mode.heading,
            degrees_of_freedom,
            mode.scale,
            self.by,
            notes=(*notes, *mode.notes),
            offset_notes=tuple(self.offset_notes),
            is_linear=mode.linear,
            response=self.response,
        )

    def _labels(self, n_means: int) -> pd.DataFrame:
        """The levels of the shown factors, with a row for each mean."""
        index = pd.RangeIndex(1, n_means + 1)
        if not self.shown:
            return pd.DataFrame({"1": pd.Index(["overall"])}, index=index)
        levels = dict(self.grid.levels)
        if self.mode.outcomes:
            levels[self.mode.outcome] = Factor(self.outcomes, tuple(self.mode.outcomes))
        sizes = [length(levels[name]) for name in self.shown]
        codes = np.unravel_index(np.arange(n_means), sizes, order="F")
        columns = {name: _label_column(levels[name], name)[codes[j]] for j, name in enumerate(self.shown)}
        return pd.DataFrame(columns, index=index)

    def _degrees_of_freedom(self, df: float | None, has_own_covariance: bool) -> tuple[DegreesOfFreedom, str]:
        """The degrees of freedom, and the name of their method if that is to be printed."""
        estimates = self.sample.fit.estimates
        if df is not None:
            if df != np.inf:
                df = check_number("df", df, above=0)
            return df, "user-specified"
        if estimates.contrast_df is not None and has_own_covariance:
            return estimates.contrast_df, "satterthwaite"
        if estimates.contrast_df is not None:
            return np.inf, "asymptotic"
        if self.mode.df is not None:
            return self.mode.df, ""
        return estimates.df, ""

    def warn_of_interactions(self) -> None:
        """Warn if a shown variable interacts with one that is not shown."""
        for term in self.sample.fit.model_terms:
            if len(term.variables) < 2 or self.mode.part not in (None, term.part):
                continue
            names = set(self.sample.names_in(term.variables))
            hidden = names.difference(self.shown_variables)
            if hidden and hidden != names:
                warn(
                    f"The means may be misleading: because of {term.label}, they compare differently at other "
                    f"values of {listing(sorted(hidden))}. To see how, add it to specs after |."
                )
                return


def _mode_and_response(
    sample: Sample, name: str | None, lin_pred: bool, regrid: str | None
) -> tuple[Mode, Response | None]:
    """The mode, on a scale that allows for a transformed response; and what back-transformed means are of."""
    mode = _chosen_mode(sample, name, lin_pred)
    response = None
    transformation = transformation_of(sample)
    if transformation is not None:
        mode = replace(mode, scale=transformation.scale(mode.scale))
        if transformation.remainder.children:
            response = Response(transformation.remainder.text, not transformation.steps)
    if regrid is None or choose("regrid", regrid, ("response", "none")) == "none":
        return mode, response
    mode = mode.undone()
    if response:
        response.warn_if_left_transformed()
        mode = replace(mode, notes=(*mode.notes, response.note))
    return mode, None


def _chosen_mode(sample: Sample, name: str | None, lin_pred: bool) -> Mode:
    """The mode that the arguments `mode` and `lin_pred` choose among those of the fit."""
    offered = sample.fit.emmeans_modes(sample.family)
    if name is None:
        name = next(iter(offered))
    else:
        name = choose(f"For this {sample.fit.call.name} fit, mode", name, list(offered))
    mode = offered[name]
    if not lin_pred:
        return mode
    if not (mode.link_form or mode.linear):
        raise GlmrError(f'lin_pred needs a mode that comes from one linear predictor, and "{name}" does not.')
    return mode.link_form or mode


def _mean(value: Value) -> Value:
    return like(value, numbers_of(value).mean(axis=0, keepdims=True, dtype=float))


def _label_column(levels: Value, name: str) -> pd.Index:
    """Distinct values as pandas holds them; the categories of a factor are these levels alone."""
    if isinstance(levels, Columns):
        raise GlmrError(
            f"{name} is a matrix, which cannot label a table. Fit the model with its columns in a frame."
        )
    if isinstance(levels, Factor):
        texts = value_texts(levels)
        return pd.CategoricalIndex(texts, texts)
    return pd.Index(to_pandas(levels))
