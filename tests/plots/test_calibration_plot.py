import numpy as np
import pytest
from scipy.stats import binomtest
from support.check_cases import GROUPED, table
from support.diagnostic_cases import assert_legible, bliss_fit, close, marks, xy

import glmr
from glmr import binnedplot, calibration_plot, fitted, glm


def test_calibration_has_wilson_intervals():
    ax, dead = calibration_plot(bliss_fit(), level=0.9), glmr.data("bliss").dead
    close(xy(ax), [fitted(bliss_fit()), dead / 30])
    limits = np.array(marks(ax, "band")[0].get_segments())[:, :, 1]
    close(limits, [binomtest(k, 30).proportion_ci(0.9, "wilson") for k in dead])
    assert_legible(ax)


@pytest.mark.parametrize("draw", [calibration_plot, binnedplot])
def test_grouped_rows_look_like_their_trials(draw):
    d = table()
    trials = d.loc[d.index.repeat(d["size"])]
    trials = trials.assign(y=(trials.groupby(level=0).cumcount() < trials.hits).astype(int))
    close(xy(draw(glm(GROUPED, "binomial", d))), xy(draw(glm("y ~ x", "binomial", trials))), 1e-5)
