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
from glmr.inference.effects.grid import Grid, weighted_axes
from glmr.inference.effects.marginal import Freedom, Marginal, Response, names_of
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
from glmr.inference.effects.transformations import transformation_of

_NOTE_DIGITS = 5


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
        trend: str = "",
    ) -> None:
        """`trend` names the variable whose slope is wanted, if any."""
        self.sample = sample
        self.mode = _chosen_mode(sample, mode, check_flag("lin_pred", lin_pred))
        self.response: Response | None = None
        transformation = transformation_of(sample)
        if transformation is not None:
            self.mode = replace(self.mode, scale=transformation.scale(self.mode.scale))
            if transformation.remainder.children:
                self.response = Response(transformation.remainder.text, not transformation.steps)
        if regrid is not None and choose("regrid", regrid, ("response", "none")) == "response":
            self.mode = self.mode.undone()
            if self.response:
                self.response.warn_if_left_transformed()
                self.mode = replace(self.mode, notes=(*self.mode.notes, self.response.note))
                self.response = None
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
        self._set_by_user = set(given)
        replaced = self._replaced_offsets(offset)
        # As in emmeans, a slope on the scale of the link is that of the rate: it leaves the offset out.
        left_out = [
            key for key in sample.offsets if self.mode.linear and trend in sample.sources.get(key, ())
        ]
        held = self._static_offsets() | {key: np.zeros(1) for key in left_out} | replaced
        self.grid = Grid(sample, levels, held)
        terms, offsets = self._keys_of_part()
        used = sample.names_in([*terms, *(key for key in offsets if key not in held)])
        self.averaged = [name for name in used if name not in self.kept and self.grid.size(name) > 1]
        offsets = [key for key in offsets if key not in replaced]
        if trend and self.mode.linear:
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
        return np.arange(mode.n_outcomes)

    def _static_offsets(self) -> dict[str, Value]:
        """An offset follows its variables, as any term does. Those that cannot are held at their own means."""
        sample = self.sample
        held = {}
        for key in sample.offsets:
            sources = sample.sources.get(key, [])
            if not {*self._set_by_user, *self.kept}.isdisjoint(sources):
                continue
            if self._is_array(key) or not sources or not self._can_follow(key):
                held[key] = _mean(sample.values[key])
        return held

    def _is_array(self, key: str) -> bool:
        """Whether the offset was given as numbers, with no variable behind them."""
        return key == OFFSET_ARGUMENT and not isinstance(self.sample.fit.call.row_argument("offset"), Node)

    def _can_follow(self, key: str) -> bool:
        try:
            return self.sample.is_row_wise(key)
        except GlmrError:  # a user's function that is refused on new rows
            return False

    def _replaced_offsets(self, offset: float | None) -> dict[str, Value]:
        """The values that make the offsets of the main part add up to `offset`."""
        if offset is None:
            return {}
        sample = self.sample
        own = {OFFSET_ARGUMENT, *(node.text for node in sample.fit.spec.terms.offsets)}
        keys = [key for key in sample.offsets if key in own]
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
        settings = [self._setting_text(name) for name in sample.sources[key] if name not in self.kept]
        if not settings:
            return ""
        if self._is_array(key):
            return f"Results are at {settings[0]}"
        has_log = any(isinstance(node, Call) and "log" in node.function for node in sample.nodes[key].walk())
        return f"Results are at {'the exposure ' * has_log}{' and '.join(settings)} in {text}"

    def _link_is_log(self, key: str) -> bool:
        """Of the main linear predictor, if the offset belongs to it."""
        own = {OFFSET_ARGUMENT, *(node.text for node in self.sample.fit.spec.terms.offsets)}
        return key in own and self.grid.bases({}, 1)[0].link.name == "log"

    def _setting_text(self, name: str) -> str:
        """Such as "t = 22.8 (its mean)"."""
        levels = self.grid.levels[name]
        if isinstance(levels, np.ndarray):
            texts = [format_number(x, _NOTE_DIGITS) for x in levels.tolist()]
        else:
            texts = value_texts(levels)
        text = f"{name} = {listing(texts)}"
        if name in self._set_by_user or self._is_levelled(name):
            return text
        return f"{text} (its mean)"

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
        return Marginal(
            labels,
            quantities,
            mode.heading,
            freedom,
            mode.scale,
            self.by,
            notes=(*notes, *mode.notes),
            offset_notes=tuple(self.offset_notes),
            is_linear=mode.linear,
            response=self.response,
        )

    def _freedom(self, df: float | None, own_covariance: bool) -> tuple[Freedom, str]:
        fit = self.sample.fit
        if df is not None:
            return df if df == np.inf else check_number("df", df, above=0), "user-specified"
        if fit.estimates.contrast_df is not None:
            return (fit.estimates.contrast_df, "satterthwaite") if own_covariance else (np.inf, "asymptotic")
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


def _chosen_mode(sample: Sample, name: str | None, lin_pred: bool) -> Mode:
    offered = sample.fit.emmeans_modes(sample.family)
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
