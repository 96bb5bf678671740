"""predictive_check(): the data beside what the model would produce."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.responses import responses
from glmr.display import progress_bar
from glmr.errors import GlmrError, check_count, check_number, choose, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Seed
from glmr.fit.draws import simulated_response
from glmr.fit.leverage import Cases
from glmr.fit.responses import Responses
from glmr.inference.prediction.simulate import random_generator
from glmr.plots.drawing import canvas
from glmr.plots.drawing.positions import response_label
from glmr.plots.observed import Bins

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    Compared = tuple[Axes, tuple[canvas.Handle, canvas.Handle]]  # with the marks of the data and of the draws

NSIM, LEVEL = 99, 0.95
_FEWEST_BINS, _MOST_BINS = 5, 25

Draw = Callable[[], Floats]  # a response for each case


class Simulation:
    """Repeat a random summary of the data, and find its middle and its likely range."""

    def __init__(self, nsim: object, level: object, seed: Seed | None) -> None:
        self.count, self.level = check_count("nsim", nsim), check_number("level", level, 0, 1)
        self.generator = random_generator(seed)

    def limits(self, draw: Callable[[], Floats | None]) -> Floats:
        """The lower limits, medians and upper limits. A draw of None is a failure, and is left out."""
        draws = []
        with progress_bar(self.count, "Simulating") as bar:
            for _ in range(self.count):
                if (values := draw()) is not None:
                    draws.append(values)
                bar.update()
        if not draws:
            raise GlmrError(
                "The model could not be refitted to any simulated response. Leave out the envelope."
            )
        if failures := self.count - len(draws):
            warn(
                f"The refit failed for {failures} of the {self.count} simulated responses, which the envelope leaves out."
            )
        # With this rule one more draw falls between the limits with the stated chance.
        return np.quantile(draws, [(1 - self.level) / 2, 0.5, (1 + self.level) / 2], axis=0, method="weibull")

    @property
    def name(self) -> str:
        covered = min(self.level, (self.count - 1) / (self.count + 1))  # few draws cannot reach a high level
        return f"Simulated, {100 * covered:.3g}% pointwise"


def predictive_check(
    m: Fit,
    nsim: int = NSIM,
    seed: Seed | None = None,
    *,
    kind: str | None = None,
    design: str = "observed",
    level: float = LEVEL,
    ax: Axes | None = None,
) -> Axes:
    """Observed against simulated responses. R counterpart: `performance::check_predictions`.

    Parameters
    ----------
    nsim, seed : as for `simulate`. A mixed model draws new random effects, and its bins leave them out.
    kind : "quantiles" plots the sorted responses against the sorted simulated ones; "histogram" compares
        their counts, and is the default for a response with only a few whole values; "bins" compares their
        means in bins of the prediction, and is the default for 0s and 1s, whose totals any fit matches.
    design : "observed" keeps each row of X. "independent" draws each column of X from its own values,
        which breaks the ties between columns, so that even a true model can look wrong.
    level : of the pointwise intervals.
    ax : the Axes to draw on. The Axes is returned.

    >>> predictive_check(glm("Species ~ log(Area)", poisson, data("gala")), seed=1).get_ylabel()
    'Observed Species'
    """
    fit, simulation = check_fit(m, "predictive_check"), Simulation(nsim, level, seed)
    cases = responses(fit, "predictive_check")
    independent = choose("design", design, ("observed", "independent")) == "independent"
    draw = _drawer(cases, independent, simulation.generator)
    predictions = fit.mean(
        [basis.eta(fit.estimates.values)[cases.cases] for basis in fit.predictors(fit.frame).values()]
    )
    binary, whole = np.isin(cases.y, (0, 1)).all(), (cases.y == np.rint(cases.y)).all()
    default = (
        "histogram" if whole and np.ptp(cases.y) <= np.clip(np.sqrt(len(cases.y)), 10, 19) else "quantiles"
    )
    if binary and np.ptp(predictions) > 0 and not independent:
        default = "bins"
    kind = choose("kind", default if kind is None else kind, ("quantiles", "histogram", "bins"))
    if kind == "bins" and independent:
        raise GlmrError('kind="bins" keeps each row with its prediction, so it needs design="observed".')
    if kind == "bins":
        target, handles = _compare_bins(ax, cases, predictions, simulation, draw)
    else:
        target, handles = (_compare_quantiles if kind == "quantiles" else _compare_counts)(
            ax, cases, simulation, draw
        )
        canvas.caption(target, ["Even a poor fit matches the totals of 0s and 1s."] * bool(binary))
    canvas.legend(
        target,
        list(zip(handles, ("Observed", simulation.name), strict=True)),
        loc="upper left" if kind == "bins" else "best",
    )
    return target


def _drawer(cases: Responses, independent: bool, generator: np.random.Generator) -> Draw:
    """The draws are on the scale of the responses, where `simulate` gives a cbind response's successes."""
    if independent:
        own = Cases(cases.fit, 'predictive_check with design="independent"')
        return lambda: simulated_response(_with_independent_columns(own, generator), generator)[cases.cases]
    simulator, sizes = cases.fit.response_distribution.simulator("predictive_check"), cases.group_sizes
    return lambda: simulator.draw(generator)[cases.cases] / (1 if sizes is None else sizes)


def _with_independent_columns(cases: Cases, generator: np.random.Generator) -> Cases:
    """The fit with the η of a resampled X. Each row keeps its own weight and offset."""
    rows = cases.state.rows
    shift = np.zeros(len(rows.y))
    for column in np.flatnonzero(cases.state.beta).tolist():
        part = rows.design.select([column]).times(cases.state.beta[[column]])[cases.rows]
        shift[cases.rows] += generator.choice(part, len(part)) - part
    if not cases.state.family.kernel.margin((cases.state.eta + shift)[cases.rows]) > 0:
        raise GlmrError(
            f"Drawing the columns of X independently gives means that the {cases.state.family.family} family with the "
            f'{cases.state.family.link} link does not allow. Use design="observed".'
        )
    shifted = replace(rows, offset=shift if rows.offset is None else rows.offset + shift)
    return Cases(cases.fit, "predictive_check", replace(cases.state, kept_rows=shifted))


def _compare_quantiles(ax: Axes | None, cases: Responses, simulation: Simulation, draw: Draw) -> Compared:
    ranks, name = canvas.thinned_quantiles(len(cases.y)), response_label(cases.fit)
    low, middle, high = simulation.limits(lambda: np.sort(draw())[ranks])
    ax = canvas.single(ax)
    dots, band = canvas.points(ax, middle, np.sort(cases.y)[ranks]), canvas.band(ax, middle, low, high)
    dots.set_zorder(2.8)
    line = canvas.curve(ax, middle, middle, "reference", linewidth=1)
    canvas.name_axes(ax, f"Simulated {name}, by rank", f"Observed {name}")
    return ax, (dots, (band, line))


def _compare_bins(
    ax: Axes | None, cases: Responses, predictions: Floats, simulation: Simulation, draw: Draw
) -> Compared:
    size = max(cases.weights.sum() * cases.are_proportions, len(cases.y))
    bins = Bins(predictions, cases.weights, int(np.clip(np.sqrt(size) / 2, _FEWEST_BINS, _MOST_BINS)))
    x, (low, middle, high) = bins.means(predictions), simulation.limits(lambda: bins.means(draw()))
    ax = canvas.single(ax)
    ax.vlines(x, low, high, color=canvas.RED, alpha=0.5, linewidth=3, gid="band")
    line = canvas.curve(ax, x, middle, "simulated", linewidth=1)
    dots = canvas.points(ax, x, bins.means(cases.y))
    dots.set(alpha=1, zorder=3.5)
    canvas.name_axes(ax, "Predicted mean, in bins", response_label(cases.fit))
    return ax, (dots, line)


def _compare_counts(ax: Axes | None, cases: Responses, simulation: Simulation, draw: Draw) -> Compared:
    whole = bool((cases.y == np.rint(cases.y)).all())
    edges = _bin_edges(cases.y, draw(), whole)
    centres, (low, middle, high) = (
        (edges[1:] + edges[:-1]) / 2,
        simulation.limits(lambda: _counts(draw(), edges)),
    )
    ax = canvas.single(ax)
    bars = ax.bar(centres, _counts(cases.y, edges), 0.9 * np.diff(edges), color=canvas.BLUE, alpha=0.55)
    ax.vlines(centres, low, high, color=canvas.RED, linewidth=1.8, gid="band", zorder=3)
    dots = canvas.curve(ax, centres, middle, "simulated", marker="o", markersize=5, linestyle="none")
    ax.margins(y=0.25)  # room for the legend
    if whole:
        canvas.whole_ticks(ax)
    canvas.name_axes(ax, response_label(cases.fit), "Number of cases")
    return ax, (bars, dots)


def _bin_edges(y: Floats, simulated: Floats, whole: bool) -> Floats:
    """Equal bins over the data and one simulation; for counts, each holds as many whole numbers."""
    low, high = min(y.min(), simulated.min()), max(y.max(), simulated.max())
    count = int(np.clip(2 * len(y) ** (1 / 3), 10, 40))
    if whole:
        low, high = np.rint([low, high])
        width = 1 if high - low < 20 else np.ceil((high - low + 1) / count)
        return np.arange(low - 0.5, high + width, width)
    return np.linspace(low, high, count + 1) if high > low else np.array([low - 0.5, low + 0.5])


def _counts(values: Floats, edges: Floats) -> Floats:
    """How many fall in each bin; the end bins take any that lie beyond them."""
    return np.bincount(np.searchsorted(edges[1:-1], values, "right"), minlength=len(edges) - 1).astype(float)
