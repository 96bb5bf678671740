import numpy as np
import pytest
from support.diagnostic_cases import (
    close,
    marks,
    ticks,
    xy,
)
from support.effects_cases import fit

from glmr import GlmrError, emmeans, emmip


def test_emmip_draws_the_marginal_means():
    m = fit('glm("count ~ a * b + flag + z", poisson, d)')
    means = emmeans(m, "~ a * b | flag", type="response")
    for axes in (emmip(m, "b ~ a | flag", type="response", CIs=True), emmip(means, "b ~ a | flag", CIs=True)):
        close(np.ravel([xy(ax, "mean", k)[1] for ax in axes for k in range(2)]), means.rate)
        close(np.array(marks(axes[0], "band")[0].get_segments())[:, :, 1], means.iloc[:3, -2:])
        assert (ticks(axes[1]), axes[1].get_title()) == (["lo", "mid", "up-2"], "flag = TRUE")
    close(xy(emmip(m, "~ z", at={"z": [3, 0, 1]}), "mean")[0], [0, 1, 3])
    with pytest.raises(GlmrError, match="also vary with flag"):
        emmip(means, "b ~ a")


def test_an_interaction_plot_states_its_exposure():
    ax = emmip(fit('glm("count ~ a + b + offset(log(t))", poisson, d)'), "a ~ b", type="response")
    assert "exposure t = 22.8" in marks(ax, "caption")[0].get_text()
