import numpy as np
import pandas as pd
import pytest
from support.check_cases import logistic, table
from support.diagnostic_cases import band_limits, close, marks, xy

import glmr
from glmr import GlmrError, binnedplot, glm


def test_binned_residuals_and_their_errors_on_untidy_new_rows():
    m, new = glm("y ~ x", "binomial", logistic(100)), logistic(402, seed=1, bend=1).iloc[::-1]
    new.loc[3, "x"], new.loc[7, "y"] = np.nan, np.nan
    ax = binnedplot(m, "-x", newdata=new)
    kept = new.dropna().assign(p=glmr.predict(m, new, type="response"))
    bins = (
        kept.assign(r=kept.y - kept.p, v=kept.p * (1 - kept.p))
        .groupby(pd.qcut(-kept.x, 20), observed=True)
        .mean()
    )
    close(xy(ax), [-bins.x, bins.r])
    close(band_limits(ax)[2], reach := 2 * np.sqrt(bins.v / 20))
    assert len(xy(ax, "outside")[0]) == (bins.r.abs() > reach).sum() > 2
    assert "2 rows with missing" in marks(ax, "caption")[0].get_text().replace("\n", " ")


def test_a_continuous_response_is_binned_with_its_own_spread():
    m = glmr.lm("amount ~ x", d := table())
    ax, levels = binnedplot(m, "f"), glmr.residuals(m).groupby(d.f)
    close(xy(ax)[1], levels.mean())
    close(band_limits(ax)[2][::2], 2 * levels.sem())
    with pytest.raises(GlmrError, match="Leave out nclass"):
        binnedplot(m, "f", 5)
