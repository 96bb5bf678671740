import numpy as np
import pytest
from support.diagnostic_cases import (
    GALA_LOGS,
    MODELS,
    close,
    fit,
    gala_fit,
    labelled,
    marks,
    name,
    spike_ends,
    table,
)

from glmr import GlmrError, dfbeta, dfbeta_plot, lm


@pytest.mark.parametrize("case", [case for case in MODELS if not case["family"]], ids=name)
def test_dfbeta_plot_draws_rs_values(case):
    for scaled, key in ((False, "dfbeta"), (True, "dfbetas")):
        ax = dfbeta_plot(fit(case), case["columns"][1], scaled=scaled)
        expected = np.array(case[key])[:, 1]
        close(spike_ends(ax)[1], expected[[value is not None for value in case["wt_res"]]])


def test_the_change_in_one_gala_coefficient():
    m = gala_fit(GALA_LOGS)
    ax = dfbeta_plot(m, "log(Scruz+0.5)")
    x, y = spike_ends(ax)
    assert (x[np.abs(y).argmax()], labelled(ax)[0]) == (25, "SantaCruz")
    assert ax.get_ylabel() == "Change in log(Scruz + 0.5)"
    assert len(dfbeta_plot(m)) == 5


def test_many_spikes_merge_but_keep_their_extremes():
    rng = np.random.default_rng(0)
    m = lm("y ~ x", {"x": rng.normal(size=9000), "y": rng.normal(size=9000)})
    ends = np.array(marks(dfbeta_plot(m), "spikes")[0].get_segments())[:, :, 1]
    assert len(ends) <= 2000
    close([ends.min(), ends.max()], dfbeta(m).x.agg(["min", "max"]))


def test_dfbeta_plot_mistakes():
    m = lm("amount ~ x + I(2 * x)", table())
    for coef, words in (
        ("I(2 * x)", "aliased"),
        (1, "not the name of a coefficient"),
        ([], "0 coefficients"),
    ):
        with pytest.raises(GlmrError, match=words):
            dfbeta_plot(m, coef)
