"""What every picture promises."""

import io
import sys

import matplotlib
import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest
from support.diagnostic_cases import assert_legible, gala_fit, labelled, table, ticks

import glmr
from glmr import GlmrError

# Each picture's other arguments, and how many panels it has.
PICTURES = {
    "plot": ((), 4),
    "residual_plot": ((), 1),
    "termplot": ((), 2),
    "halfnorm": ((), 1),
    "dfbeta_plot": ((), 2),
    "predictive_check": ((5, 1), 1),
    "effect_plot": (("Area",), 1),
    "irls_plot": ((), 2),
}


@pytest.mark.parametrize("name", PICTURES)
def test_a_picture_draws_where_it_is_told_and_changes_nothing_else(name, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))
    (arguments, count), settings = PICTURES[name], dict(matplotlib.rcParams)
    _, given = plt.subplots(1, count)
    keyword = "ax" if count == 1 else "axes"
    assert getattr(glmr, name)(gala_fit(), *arguments, **{keyword: given}) is given
    assert all(ax.has_data() for ax in np.ravel(given))
    assert (len(plt.get_fignums()), dict(matplotlib.rcParams)) == (1, settings)
    with pytest.raises(GlmrError, match="has 5"):
        getattr(glmr, name)(gala_fit(), *arguments, **{keyword: plt.subplots(5)[1]})
    with pytest.raises(GlmrError, match="must be matplotlib axes"):
        getattr(glmr, name)(gala_fit(), *arguments, **{keyword: plt.figure()})


@pytest.mark.parametrize("name", PICTURES)
def test_a_new_figure_is_legible(name):
    axes = np.ravel(getattr(glmr, name)(gala_fit(), *PICTURES[name][0]))
    assert len(axes) == PICTURES[name][1]
    assert_legible(axes)


def test_labels_stay_text():
    levels = {"a": "$x$", "b": "<b>", "c": "_a"}
    d = table().assign(g=table().g.map(levels)).rename(columns={"x": r"$\nosuch$", "amount": "$y^$"})
    d.index = [f"$^{i}^$" for i in d.index]
    m = glmr.lm(r"`$y^$` ~ `$\\nosuch$` + g", d)
    axes = [
        glmr.effect_plot(m, r"$\nosuch$", by="g"),
        glmr.effect_plot(m, "g"),
        glmr.plot(m, 1),
        glmr.predictive_check(m, 3),
        *glmr.termplot(m),
        *glmr.dfbeta_plot(m),
        *glmr.irls_plot(m),
    ]
    assert sorted(text.get_text() for text in axes[0].get_legend().get_texts()) == sorted(levels.values())
    assert (axes[0].get_xlabel(), sorted(ticks(axes[1]))) == (r"$\nosuch$", sorted(levels.values()))
    assert set(labelled(axes[2])) < set(d.index)
    pictures = []
    for ax in axes:  # TeX would refuse these labels
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(picture := io.StringIO(), format="svg")
        pictures.append(picture.getvalue())
    assert all(">$x$<" in picture and "&lt;b&gt;" in picture for picture in pictures[:2])


def test_labels_of_cases_in_one_spot_keep_apart():
    ax = glmr.halfnorm(
        np.append(np.linspace(0, 1, 300), [9] * 6), 6, [f"a long name {i}" for i in range(306)]
    )
    assert len(labelled(ax)) == 6
    assert_legible(ax)


def test_a_figure_appears_once_in_a_notebook():
    setup = f"import sys; sys.path[:0] = {sys.path!r}\nfrom glmr import *\nm = glm({gala_fit().formula!r}, poisson, data('gala'))"
    calls = [f"{name}(m, *{arguments!r})" for name, (arguments, _) in PICTURES.items()] + ["plot(m, 1);"]
    notebook = nbformat.v4.new_notebook(
        cells=list(map(nbformat.v4.new_code_cell, [setup, *calls, "m.plot(1)", "1"]))
    )
    nbclient.NotebookClient(notebook, kernel_name="python3").execute()
    figures = [sum("image/png" in out.get("data", {}) for out in cell.outputs) for cell in notebook.cells]
    assert figures == [0, *[1] * (len(calls) + 1), 0]
    assert not [out for cell in notebook.cells for out in cell.outputs if out.output_type == "stream"]
