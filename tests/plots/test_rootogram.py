import numpy as np
import pytest
from scipy.stats import poisson
from support.check_cases import COUNT_FITS, REFERENCE, table
from support.diagnostic_cases import assert_legible, band_limits, close, marks, xy

from glmr import GlmrError, GlmrWarning, bigglm, data, fitted, glm, rootogram


def bars(ax):
    return np.array([(bar.get_y(), bar.get_height()) for bar in ax.patches]).T


@pytest.mark.parametrize("kind", COUNT_FITS)
def test_bars_hang_from_the_frequencies_that_r_expects(kind):
    d, expected = table(), np.array(REFERENCE["counts"][kind]["expected"][:6])
    ax = rootogram(COUNT_FITS[kind](d), max=6)
    expected = np.sqrt([*expected, 60 - expected.sum()])
    observed = np.sqrt(np.bincount(d["hits" if kind == "binomial" else "count"].clip(upper=6)))
    close(xy(ax, "expected"), [range(7), expected], 1e-5)
    close(bars(ax), [expected - observed, observed], 1e-5)
    assert marks(ax, "caption")[0].get_text() == "The last bar is for 6 or more."


def test_other_styles_and_the_band():
    m = COUNT_FITS["poisson"](d := table())
    zeros = poisson.pmf(0, fitted(m))
    ax = rootogram(m, style="standing", scale="raw")
    close(bars(ax)[:, 0], [0, (d["count"] == 0).sum()])
    assert band_limits(ax)[2][0] == pytest.approx(zeros.sum() + 2 * np.sqrt(zeros @ (1 - zeros)))
    close(bars(rootogram(m, style="susp", scale="raw"))[1, 0], zeros.sum() - (d["count"] == 0).sum())
    assert_legible(ax)


def test_weights_repeat_rows_here_and_in_newdata():
    d = table()
    weighted, written_out = glm("count ~ x", "poisson", d, weights="w"), d.loc[d.index.repeat(d.w)]
    close(bars(rootogram(weighted)), bars(rootogram(glm("count ~ x", "poisson", written_out))), 1e-5)
    close(bars(rootogram(weighted, written_out, weights=1)), bars(rootogram(weighted, d)))


def test_large_counts_share_bars_and_none_is_lost():
    y = np.random.default_rng(0).poisson(10**6, 2000)
    ax = rootogram(glm("y ~ 1", "poisson", {"y": y}), scale="raw")
    x, expected = xy(ax, "expected")
    assert len(x) <= 30 and bars(ax)[1].sum() == 2000 == pytest.approx(expected.sum())
    half = (x[1] - x[0]) / 2
    assert expected[9] == pytest.approx(2000 * np.diff(poisson.cdf([x[9] - half, x[9] + half], y.mean()))[0])
    assert bars(ax)[1, 9] == (np.abs(y - x[9]) < half).sum()


def test_other_responses():
    with pytest.raises(GlmrError, match="Gamma family"):
        rootogram(glm("amount ~ x", "Gamma", table()))
    with pytest.warns(GlmrWarning, match="matches their totals"):
        rootogram(glm("hit ~ x", "binomial", table()))


def test_a_fit_in_chunks_on_new_rows():
    d = data("bioChemists")
    small, big = (bars(rootogram(fitter("art ~ ment", "poisson", d), d)) for fitter in (glm, bigglm))
    assert big == pytest.approx(small)
