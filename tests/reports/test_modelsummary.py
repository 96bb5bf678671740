import pickle

import numpy as np
import pytest
from support.report_cases import FITTERS, GAPPY, D, fit

from glmr import GlmrError, coeftest, data, glm, lm, modelsummary, sandwich, sumary, tidy, vcovCL, zeroinfl


def test_the_figures_of_faraways_gala_regression():
    m = lm("Species ~ Area + Elevation + Nearest + Scruz + Adjacent", data("gala"))
    column = modelsummary(m, statistic=["std.error", "conf.int", "statistic", "p.value"], stars=True)["(1)"]
    assert column["Elevation"].tolist() == ["0.319***", "(0.054)", "[0.209, 0.430]", "t = 5.953", "p < 0.001"]
    assert (column["Num.Obs.", ""], column["R2", ""], column["R2 Adj.", ""]) == ("30", "0.766", "0.717")
    assert str(sumary(m)).split("\n")[1::7] == [
        "(Intercept)  7.068221  19.154198  0.3690 0.7153508",
        "n = 30, p = 6, Residual SE = 60.97519, R-Squared = 0.77",
    ]


@pytest.mark.parametrize("kind", FITTERS)
def test_every_kind_shows_what_tidy_has(kind):
    m = fit(kind, "x")
    column = modelsummary(m, statistic=["std.error", "conf.int"], fmt=6)["(1)"]
    for name, row in zip(m.estimates.names, tidy(m, conf_int=True).itertuples(), strict=False):
        expected = [
            f"{row.estimate:.6f}",
            f"({row.std_error:.6f})",
            f"[{row.conf_low:.6f}, {row.conf_high:.6f}]",
        ]
        shown = column[name].tolist()
        assert shown[:2] == expected[:2]
        # lmer's intervals go with Satterthwaite's p-values here, while tidy has no p-values and normal limits.
        assert (shown[2] == expected[2]) == (kind != "lmer")
    assert column["Num.Obs.", ""] == "148"


def test_odds_ratios_have_errors_by_the_delta_method():
    table = modelsummary({"odds": fit("binomial"), "size": fit("lm")}, exponentiate=[True, False])
    b, error = tidy(fit("binomial")).loc[2, ["estimate", "std_error"]]
    assert table["odds"]["x"].tolist() == [f"{np.exp(b):.3f}", f"({np.exp(b) * error:.3f})"]
    assert table["size"]["x", "estimate"] == f"{fit('lm').coefficients['x']:.3f}"
    assert "exponentiated in odds" in str(table) and "do not all compare" in str(table)


def test_one_fit_with_several_covariances():
    m = fit("poisson")
    table = modelsummary(m, vcov=[None, sandwich, "HC0", "~ subject", sandwich(m)])
    errors = [coeftest(m, v).iloc[1, 1] for v in (None, sandwich, sandwich, vcovCL(m, "~ subject"), sandwich)]
    assert table.loc["x", "std.error"].tolist() == [f"({error:.3f})" for error in errors]
    assert table.iloc[-1].tolist() == ["Model", "sandwich", "HC0", "by: subject", "Custom"]


def test_variance_parameters_come_last_and_are_never_exponentiated():
    zeros = zeroinfl("count ~ x | 1", D, dist="negbin")
    table = modelsummary([fit("glm_nb"), zeros, fit("glmer")], exponentiate=True, gof_map=[])
    assert list(table.index.get_level_values(0)[-2:]) == ["Theta", "SD (Intercept subject)"]
    assert table.iloc[-2].tolist() == [f"{fit('glm_nb').theta:.3f}", f"{zeros.theta:.3f}", ""]


def test_rows_are_chosen_and_renamed():
    fits = [fit("poisson"), fit("hurdle")]
    table = modelsummary(
        fits, coef_map={"fb": "B", "x": "X", "count_x": "X"}, statistic=None, gof_map=["logLik"]
    )
    assert list(table.index.get_level_values(0)) == ["B", "X", "Log.Lik."] and all(table.iloc[1])
    assert list(modelsummary(fits[0], coef_omit="Int|^f", statistic=None, gof_map=[]).index.levels[0]) == [
        "x",
        "z",
    ]


def test_nothing_unusual_is_hidden():
    with pytest.warns(UserWarning):
        separated = glm("I(x > 0) ~ x", "binomial", D)
    table = modelsummary([lm("size ~ I(1e6 * x) + x", GAPPY), separated])
    assert table["(1)"]["x"].tolist() == ["NA", ""] and "e-07" in table["(1)"]["I(1e+06 * x)", "estimate"]
    assert "(2): " in str(table)


def test_every_format_has_the_whole_table_as_text(tmp_path):
    table = pickle.loads(
        pickle.dumps(modelsummary({"<b>_": fit("lm")}, title="50%", notes="A & B", stars={"*": 0.05}))
    )
    table.to_latex(tmp_path / "t.tex")
    latex = (tmp_path / "t.tex").read_text()
    assert r"50\%" in latex and r"A \& B" in latex and latex.count(r"\hline") == 4
    assert "&lt;b&gt;_" in table.to_html() and r"&lt;b\>\_" in table.to_markdown()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"statistic": "se"}, "std.error"),
        ({"coef_map": ["fB"]}, "Did you mean 'fb'"),
        ({"coef_map": {"x": "a", "z": "a"}}, "Two coefficients"),
        ({"coef_omit": "("}, "regular expression"),
        ({"exponentiate": [True] * 3}, "each of the 2"),
        ({"conf_level": 0.9}, "only to intervals"),
        ({"vcov": "HC3"}, r"In column \(2\)"),
    ],
)
def test_mistakes(options, words):
    with pytest.raises(GlmrError, match=words):
        modelsummary([fit("lm"), fit("lmer")], **options)


def test_renaming_some_rows_and_omitting_some_figures():
    m = glm("Species ~ Area + Scruz", "poisson", data("gala"))
    table = modelsummary(m, statistic=None, coef_rename={"Area": "Size"}, gof_omit="IC|Log")
    assert table.index.get_level_values(0).tolist() == ["(Intercept)", "Size", "Scruz", "Num.Obs."]
    with pytest.raises(GlmrError, match=r"coef_rename names area.*Did you mean 'Area'"):
        modelsummary(m, coef_rename={"area": "Size"})
