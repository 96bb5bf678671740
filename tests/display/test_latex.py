import shutil
import subprocess

import numpy as np
import pytest

from glmr import GlmrWarning
from glmr.display import Matrix
from glmr.display.latex import escape_latex


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("≥65", r"\ensuremath{\geq}65"),
        ("μg µg", r"\ensuremath{\mu}g \ensuremath{\mu}g"),
        ("é e\u0301 ř", r"é é \v{r}"),
        ("m² CO₂", r"m\textsuperscript{2} CO\textsubscript{2}"),
    ],
)
def test_symbols_are_spelt_out(text, source):
    assert escape_latex(text) == source


def test_other_scripts_are_left_to_the_engine_with_a_warning():
    with pytest.warns(GlmrWarning, match="東京"):
        assert r"東京\else[U+6771 4EAC]\fi" in Matrix([[1]], index=["東京"]).to_latex()


def test_a_long_or_wide_table_comes_in_pieces_that_lose_nothing():
    source = Matrix(1e6 + np.arange(900).reshape(60, 15)).to_latex()
    assert source.count(r"\begin{tabular}") == 3 * 2
    assert all(source.count(str(1_000_000 + i)) == 1 for i in range(900))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.filterwarnings("ignore:pdflatex has no letters")
def test_pdflatex_compiles_any_label(tmp_path):
    codes = [
        *range(0x530),
        *range(0x1E00, 0x2320),
        *range(0xFB00, 0xFB07),
        *range(0xFF00, 0xFF60),
        0x6771,
        0x1F600,
    ]
    labels = ["[1,2)", "*", *("".join(map(chr, codes[i : i + 6])) for i in range(0, len(codes), 6))]
    body = Matrix(np.ones((len(labels), 1)), index=labels).to_latex()
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    done = subprocess.run(
        ["pdflatex", "-draftmode", "-interaction=nonstopmode", "t.tex"], cwd=tmp_path, capture_output=True
    )
    log = done.stdout.decode(errors="replace")
    assert [line for line in log.splitlines() if line.startswith(("!", r"Overfull \vbox"))] == []
