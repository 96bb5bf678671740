import numpy as np
import pandas as pd
import pytest
from support.diagnostic_cases import (
    assert_legible,
    band_limits,
    bliss_fit,
    close,
    gala_fit,
    marks,
    table,
    ticks,
    xy,
)
from support.effects_cases import fit

from glmr import GlmrError, GlmrWarning, attach, data, effect_plot, glm, ilogit, lm, predict


def test_the_bliss_curve_and_band():
    ax = effect_plot(bliss_fit(), "conc")
    close(xy(ax), [range(5), data("bliss").dead / 30])
    x, mean = xy(ax, "mean")
    eta = -2.32379 + 1.161895 * x
    half = 1.959964 * np.sqrt(0.17463024 - 2 * 0.06582336 * x + 0.03291168 * x**2)  # R's vcov
    close(mean, ilogit(eta))
    close(band_limits(ax), [x, ilogit(eta - half), ilogit(eta + half)])
    assert (x[0], x[-1], ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == (
        0,
        4,
        "conc",
        "Proportion dead",
        "",
    )


def test_other_variables_stand_at_their_medians_and_the_axis_can_be_transformed():
    ax = effect_plot(gala_fit(), "log(Area)")
    x, mean = xy(ax, "mean")
    assert ax.get_title() == "At Adjacent = 2.59"
    close(np.log(mean), 3.27668 + 0.37503 * x - 0.09575 * np.log(2.59), 1e-5)
    close(xy(ax)[0], np.log(data("gala").Area))
    assert_legible(ax)


def test_an_axis_takes_its_centre_from_the_data():
    d = table()
    x = xy(effect_plot(lm("amount ~ poly(x, 2)", d), "scale(x)"), "mean")[0]
    close(x[[0, -1]], (d.x.agg(["min", "max"]) - d.x.mean()) / d.x.std())


def test_at_sets_the_range_and_the_other_variables():
    m = lm("amount ~ poly(x, 2) + g + factor(w)", table())
    ax = effect_plot(m, "x", at={"x": (0, 9), "g": "c", "w": 2}, points=False)
    x, mean = xy(ax, "mean")
    assert (x[0], x[-1], ax.get_title(), marks(ax, "points")) == (0, 9, "At g = c, w = 2", [])
    close(mean, predict(m, {"x": x, "g": "c", "w": 2}))


@pytest.mark.parametrize(
    ("term", "variable", "levels"),
    [("g", "g", "abc"), ("factor(w)", "w", "123"), ("factor(w)", "factor(w)", "123")],
)
def test_a_factor_gets_a_mean_and_an_interval_for_each_level(term, variable, levels):
    d = table()
    ax = effect_plot(glm(f"count ~ {term}", "poisson", d), variable, level=0.9)
    counts = d.groupby("g" if term == "g" else "w")["count"]
    assert ticks(ax) == list(levels)
    close(xy(ax, "mean"), [[1, 2, 3], counts.mean()])
    lows = np.array(marks(ax, "band")[0].get_segments())[:, 0, 1]
    close(lows, counts.mean() * np.exp(-1.644854 / np.sqrt(counts.sum())), 1e-4)


def test_by_draws_each_level_with_its_own_cases():
    d = table()
    ax = effect_plot(lm("amount ~ x * g", d), "x", by="g")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b", "c"]
    for number, (_, rows) in enumerate(d.groupby("g")):
        close(xy(ax, "points", number), [rows.x, rows.amount])
        close(np.polyfit(*xy(ax, "mean", number), 1), np.polyfit(rows.x, rows.amount, 1))


def test_by_a_number_takes_its_quartiles():
    ax = effect_plot(gala_fit(), "Area", by="Adjacent")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0.52", "2.59", "59.24"]
    assert xy(ax, "points", -1).shape == (2, 30)


@pytest.mark.parametrize("how", ["term", "code", "array"])
def test_counts_are_rescaled_to_the_offset_of_the_curve(how):
    d = table()
    offset = {"term": None, "code": "log(t)", "array": np.log(d.t)}[how]
    m = glm("count ~ x" + " + offset(log(t))" * (how == "term"), "poisson", d, offset=offset)
    ax = effect_plot(m, "x", at={"offset": np.log(10)} if how == "array" else {"t": 10})
    x, mean = xy(ax, "mean")
    close(mean, 10 * np.exp(np.polyval(m.coefficients[::-1], x)))
    close(xy(ax)[1], 10 * d["count"] / d.t)
    assert "rescaled" in ax.get_ylabel()


def test_captured_attached_and_member_variables():
    d = table()
    x, amount, power = d.x.to_numpy(), d.amount.to_numpy(), 2
    with attach(d.rename(columns={"x": "u"})):
        attached = lm("amount ~ I(u^2)")
    expected = xy(effect_plot(lm("amount ~ I(x^2)", d)), "mean")
    for m in (lm("amount ~ I(x^power)"), lm("d$amount ~ I(d$x^2)"), attached):
        close(xy(effect_plot(m), "mean"), expected)


def test_dates_logicals_and_a_factor_response():
    d = table().assign(
        day=pd.date_range("2020-01-01", periods=16), flag=[True, False] * 8, y=list("nnyynyyn") * 2
    )
    m = glm("y ~ day + flag + x", "binomial", d)
    ax = effect_plot(m, "x", at={"flag": True, "day": "2020-01-03"})
    assert (ax.get_title(), ax.get_ylabel()) == ("At day = 2020-01-03, flag = TRUE", "Proportion with y = y")
    x, mean = xy(ax, "mean")
    close(mean, predict(m, {"x": x, "flag": True, "day": d.day[3]}, "response"))


def caption(ax):
    return " ".join(marks(ax, "caption")[0].get_text().split())


def test_zeros_and_ones_become_proportions_and_other_groups_go_grey():
    generator = np.random.default_rng(4)
    d = pd.DataFrame(
        {"x": generator.integers(4, size=300), "g": generator.choice(["a", "b"], 300, p=[0.7, 0.3])}
    )
    d["y"] = (generator.logistic(size=300) < d.x - 1).astype(int)
    ax = effect_plot(glm("y ~ x + g", "binomial", d), "x")
    own, others = marks(ax, "points")
    cells = d.groupby(["g", "x"]).y.agg(["mean", "size"])
    close(own.get_offsets().T, [range(4), cells["mean"]["a"]])
    close(others.get_offsets().T, [range(4), cells["mean"]["b"]])
    close(own.get_sizes() / own.get_sizes()[0], cells["size"]["a"] / cells["size"]["a", 0])
    assert not len(others.get_facecolors()) and "other values of g are grey" in caption(ax)
    assert_legible(ax)


def test_proportions_are_sized_by_their_trials():
    m = fit('glm("cbind(hit, t - hit) ~ x", binomial, d)')
    (dots,) = marks(effect_plot(m), "points")
    close(dots.get_sizes() / dots.get_sizes().max(), m.prior_weights / m.prior_weights.max())


def test_many_rows_are_sampled_and_binned():
    generator = np.random.default_rng(5)
    x = generator.random(30_000)
    ax = effect_plot(lm("y ~ x", {"x": x, "y": 2 * x + generator.normal(size=len(x))}))
    places, means = xy(ax, "binned")
    assert xy(ax).shape == (2, 5_000) and "5,000 of the 30,000" in caption(ax)
    close(means, 2 * places, 0.06)


@pytest.mark.parametrize("kind", ["multinom", "polr"])
def test_each_category_has_a_curve_and_each_group_a_panel(kind):
    m = fit(f'{kind}("grade ~ z + b", d)')
    for ax, b in zip(effect_plot(m, "z", by="b"), "pq", strict=True):
        curves = np.array([xy(ax, "mean", k)[1] for k in range(3)])
        close(curves.T, predict(m, {"z": xy(ax, "mean")[0], "b": b}, type="probs"))
        assert ax.get_title() == f"At b = {b}"
        assert [text.get_text() for text in ax.get_legend().get_texts()] == ["g1", "g2", "g3"]
        _, low, high = band_limits(ax)
        assert ((low > 0) & (low < curves[0]) & (curves[0] < high) & (high < 1)).all()


def test_a_caption_speaks_only_of_points_that_are_drawn():
    m = fit('multinom("grade ~ z + k", d)')
    with_rows, without = effect_plot(m, "z", by="k", at={"k": [1, 3]})
    assert len(marks(with_rows, "points")) == 3
    assert "Points are" in marks(with_rows, "caption")[0].get_text()
    assert not marks(without, "points")
    assert "No rows" in marks(without, "caption")[0].get_text()


def test_a_two_part_model_has_the_curve_of_its_mean():
    m = fit('hurdle("count ~ z | x", d)')
    z, mean = xy(effect_plot(m, "z", at={"x": 2}), "mean")
    close(mean, predict(m, {"z": z, "x": 2}))


def test_an_empty_cell_is_left_out():
    with pytest.warns(GlmrWarning, match="not estimable"):
        ax = effect_plot(fit('lm("size ~ a * gap", d)'), "a", by="gap")
    assert np.isnan(xy(ax, "mean", 1)[1]).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "variables are x, g, z"),
        ({"variable": "t"}, "not a variable of the model"),
        ({"variable": "x + z"}, "one variable"),
        ({"variable": "x", "by": "x"}, "another variable"),
        ({"variable": "x", "at": {"G": "a"}}, "Did you mean 'g'"),
        ({"variable": "x", "at": {"g": "q"}}, "new level 'q'"),
        ({"variable": "x", "at": {"z": [1, 2]}}, "add by='z'"),
        ({"variable": "x", "at": {"z": np.nan}}, "neither missing"),
        ({"variable": "x", "at": {"x": 1}}, "needs its range"),
        ({"variable": "x", "at": 1}, "must be a dict"),
        ({"variable": "x", "by": "z", "at": {"z": range(7)}}, "7 curves"),
    ],
)
def test_mistakes(options, words):
    with pytest.raises(GlmrError, match=words):
        effect_plot(lm("amount ~ x + g + z", table()), **options)
