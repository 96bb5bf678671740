"""predictive_check(): the data beside what the model would produce."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.responses import responses
from glmr.errors import GlmrError, choose
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Seed
from glmr.fit.draws import simulated_response
from glmr.fit.leverage import Cases
from glmr.fit.responses import Responses
from glmr.plots.common.envelope import LEVEL, NSIM, Simulation
from glmr.plots.common.response_labels import response_label
from glmr.plots.drawing import canvas
from glmr.plots.drawing.observed_points import Bins

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    # The axes, the marks of the data, and the marks of the simulations.
    Comparison = tuple[Axes, canvas.Handle, canvas.Handle]

_FEWEST_BINS = 5
_MOST_BINS = 25

Sampler = Callable[[], Floats]  # draws a response for each case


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
    fit = check_fit(m, "predictive_check")
    simulation = Simulation(nsim, level, seed)
    cases = responses(fit, "predictive_check")
    independent = choose("design", design, ("observed", "independent")) == "independent"
    draw = _sampler(cases, independent, simulation.generator)
    # Unlike `cases.means`, these leave out any random effects.
    etas = [basis.eta(fit.estimates.values)[cases.cases] for basis in fit.predictors(fit.frame).values()]
    predictions = fit.mean(etas)
    if kind is None:
        kind = _default_kind(cases.y, predictions, independent)
    kind = choose("kind", kind, ("quantiles", "histogram", "bins"))
    if kind == "bins" and independent:
        raise GlmrError('kind="bins" keeps each row with its prediction, so it needs design="observed".')

    if kind == "bins":
        target, observed, simulated = _compare_bins(ax, cases, predictions, simulation, draw)
    elif kind == "quantiles":
        target, observed, simulated = _compare_quantiles(ax, cases, simulation, draw)
    else:
        target, observed, simulated = _compare_histograms(ax, cases, simulation, draw)
    if kind != "bins" and _are_zeros_and_ones(cases.y):
        canvas.caption(target, ["Even a poor fit matches the totals of 0s and 1s."])
    location = "upper left" if kind == "bins" else "best"
    canvas.legend(target, [(observed, "Observed"), (simulated, simulation.legend_label)], loc=location)
    return target


def _are_zeros_and_ones(y: Floats) -> bool:
    return bool(np.isin(y, (0, 1)).all())


def _are_whole(y: Floats) -> bool:
    return bool((y == np.rint(y)).all())


def _default_kind(y: Floats, predictions: Floats, independent: bool) -> str:
    """Return the kind of comparison that suits these responses."""
    if _are_zeros_and_ones(y) and np.ptp(predictions) > 0 and not independent:
        return "bins"
    widest_histogram = np.clip(np.sqrt(len(y)), 10, 19)
    if _are_whole(y) and np.ptp(y) <= widest_histogram:
        return "histogram"
    return "quantiles"


def _sampler(cases: Responses, independent: bool, generator: np.random.Generator) -> Sampler:
    """Return a function that draws a response for each case, on the scale of `cases.y`."""
    if independent:
        glm_cases = Cases(cases.fit, 'predictive_check with design="independent"')

        def draw_with_new_columns() -> Floats:
            resampled = _with_independent_columns(glm_cases, generator)
            return simulated_response(resampled, generator)[cases.cases]

        return draw_with_new_columns

    simulator = cases.fit.response_distribution.simulator("predictive_check")
    # For a cbind response the simulator gives the successes, where `cases.y` has proportions.
    trials = 1 if cases.group_sizes is None else cases.group_sizes
    return lambda: simulator.draw(generator)[cases.cases] / trials


def _with_independent_columns(cases: Cases, generator: np.random.Generator) -> Cases:
    """Return the cases with the η of an X whose columns are each resampled.

    Each row keeps its own weight and offset. The change in η is added to that offset.
    """
    state = cases.state
    rows = state.rows
    eta_change = np.zeros(len(rows.y))
    for column in np.flatnonzero(state.beta).tolist():
        contribution = rows.design.select([column]).times(state.beta[[column]])[cases.rows]
        eta_change[cases.rows] += generator.choice(contribution, len(contribution)) - contribution
    if not state.family.kernel.margin((state.eta + eta_change)[cases.rows]) > 0:
        raise GlmrError(
            f"Drawing the columns of X independently gives means that the {state.family.family} family with the "
            f'{state.family.link} link does not allow. Use design="observed".'
        )
    offset = eta_change if rows.offset is None else rows.offset + eta_change
    return Cases(cases.fit, "predictive_check", replace(state, kept_rows=replace(rows, offset=offset)))


def _compare_quantiles(
    ax: Axes | None, cases: Responses, simulation: Simulation, draw: Sampler
) -> Comparison:
    """Draw the sorted responses against the median of the sorted simulations."""
    ranks = canvas.thinned_quantiles(len(cases.y))
    name = response_label(cases.fit)
    low, median, high = simulation.limits(lambda: np.sort(draw())[ranks])
    ax = canvas.single_axes(ax)
    points = canvas.points(ax, median, np.sort(cases.y)[ranks])
    points.set_zorder(2.8)
    band = canvas.band(ax, median, low, high)
    line = canvas.curve(ax, median, median, "reference", linewidth=1)
    canvas.name_axes(ax, f"Simulated {name}, by rank", f"Observed {name}")
    return ax, points, (band, line)


def _compare_bins(
    ax: Axes | None, cases: Responses, predictions: Floats, simulation: Simulation, draw: Sampler
) -> Comparison:
    """Draw the observed and the simulated mean response, in bins of the prediction."""
    sample_size = len(cases.y)
    if cases.are_proportions:
        sample_size = max(cases.weights.sum(), sample_size)
    n_bins = int(np.clip(np.sqrt(sample_size) / 2, _FEWEST_BINS, _MOST_BINS))
    bins = Bins(predictions, cases.weights, n_bins)
    x = bins.means(predictions)
    low, median, high = simulation.limits(lambda: bins.means(draw()))
    ax = canvas.single_axes(ax)
    ax.vlines(x, low, high, color=canvas.RED, alpha=0.5, linewidth=3, gid="band")
    line = canvas.curve(ax, x, median, "simulated", linewidth=1)
    points = canvas.points(ax, x, bins.means(cases.y))
    points.set(alpha=1, zorder=3.5)
    canvas.name_axes(ax, "Predicted mean, in bins", response_label(cases.fit))
    return ax, points, line


def _compare_histograms(
    ax: Axes | None, cases: Responses, simulation: Simulation, draw: Sampler
) -> Comparison:
    """Draw the histogram of the responses, with the simulated range of each bar."""
    whole = _are_whole(cases.y)
    edges = _histogram_edges(cases.y, draw(), whole)
    centres = (edges[1:] + edges[:-1]) / 2
    low, median, high = simulation.limits(lambda: _frequencies(draw(), edges))
    ax = canvas.single_axes(ax)
    bars = ax.bar(centres, _frequencies(cases.y, edges), 0.9 * np.diff(edges), color=canvas.BLUE, alpha=0.55)
    ax.vlines(centres, low, high, color=canvas.RED, linewidth=1.8, gid="band", zorder=3)
    points = canvas.curve(ax, centres, median, "simulated", marker="o", markersize=5, linestyle="none")
    ax.margins(y=0.25)  # room for the legend
    if whole:
        canvas.whole_ticks(ax)
    canvas.name_axes(ax, response_label(cases.fit), "Number of cases")
    return ax, bars, points


def _histogram_edges(y: Floats, simulated: Floats, whole: bool) -> Floats:
    """Return the edges of equal bins over the data and one simulation. For counts, the width is whole."""
    low = min(y.min(), simulated.min())
    high = max(y.max(), simulated.max())
    n_bins = int(np.clip(2 * len(y) ** (1 / 3), 10, 40))  # Rice's rule
    if whole:
        low, high = np.rint([low, high])
        width = 1 if high - low < 20 else np.ceil((high - low + 1) / n_bins)
        return np.arange(low - 0.5, high + width, width)
    if high > low:
        return np.linspace(low, high, n_bins + 1)
    return np.array([low - 0.5, low + 0.5])


def _frequencies(values: Floats, edges: Floats) -> Floats:
    """Return how many values fall in each bin. The end bins take any that lie beyond them."""
    codes = np.searchsorted(edges[1:-1], values, "right")
    return np.bincount(codes, minlength=len(edges) - 1).astype(float)
