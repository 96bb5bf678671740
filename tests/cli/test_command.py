import csv
import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from glmr.cli import for_the_command, main
from glmr.cli.output import as_csv

MODEL = ["cbind(dead, alive) ~ conc", "--family", "binomial"]
ROWS = ["2,28,0", "8,22,1", "15,15,2", "23,7,3", "27,3,4"]
SLOPE = "conc          1.1619     0.1814   6.405 1.51e-10 ***"  # as R prints it
ROOT = str(Path(__file__).parents[2])


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        try:
            status = main(arguments)
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return command


def process(*arguments, env=None, **options):
    env = os.environ | {"PYTHONPATH": ROOT} | (env or {})
    return subprocess.run(
        [sys.executable, "-m", "glmr", *arguments], env=env, stderr=subprocess.PIPE, **options
    )


def test_bundled_data(run):
    status, out, err = run(*MODEL, "--data", "bliss")
    assert (status, err) == (0, "")
    assert "glm(formula = cbind(dead, alive) ~ conc, family = binomial, data = bliss)" in out
    assert SLOPE in out


def test_a_family_with_arguments(run):
    assert SLOPE in run(*MODEL[:2], "binomial(link = logit)", "--data", "bliss")[1]
    out = run("dead ~ conc", "--family", "negative.binomial(theta = 2)", "--data", "bliss")[1]
    assert "Dispersion parameter for Negative Binomial(2) family" in out


def test_model_flags(run):
    flags = ["--link", "probit", "--weights", "dead + alive", "--offset", "conc / 2", "--subset", "-c(1)"]
    status, out, _ = run("dead / (dead + alive) ~ conc", "--family", "binomial", "--data", "bliss", *flags)
    assert status == 0
    assert 'binomial(link = "probit")' in out
    assert "on 2  degrees of freedom" in out


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["dead ~ cnoc", "--data", "bliss"], "Did you mean 'conc'"),
        (["dead ~ options", "--data", "bliss"], "'options' is not in the data"),
        (["dead ~ conc", "--data", "blis"], "Did you mean 'bliss'"),
        (["dead ~ conc", "--data", "absent.csv"], "no file 'absent.csv'"),
        (["dead ~ conc", "--data", "bliss", "--family", "posson"], "Did you mean 'poisson'"),
        (
            ["dead ~ conc", "--data", "bliss", "--family", "negative_binomial"],
            "--family 'negative_binomial(theta=2)'",
        ),
        (["dead ~ conc", "--data", "bliss", "--family", "tweedie", "--link", "log"], "no argument 'link'"),
        (["dead ~ conc", "--data", "bliss", "--family", "poisson(link=log)", "--link", "log"], "twice"),
        (["dead ~ conc", "--data", "bliss", "--link", "lgo"], "lgo"),
        (["dead ~ conc", "--data", "bliss", "--famly", "poisson"], "Did you mean '--family'"),
        (["dead ~ conc", "--data", "bliss", "--sep", ";"], "--sep is for a file"),
        (["dead ~ conc", "--data", "bliss", "--family", "binomial"], "with --weights the number"),
        (["dead ~ conc", "--data", "bliss", "--dat", "x"], "Did you mean '--data' or '--dist'"),
        (["dead ~ conc", "--data", "bliss", "--model", "polar"], "Did you mean 'polr'"),
        (["dead ~ conc", "--data", "bliss", "--model", "lm", "--link", "log"], "--link does not apply"),
        (
            ["dead ~ conc", "--data", "bliss", "--no-reml"],
            "--reml does not apply to --model glm, only to lmer",
        ),
        (["dead ~ conc", "--data", "bliss", "--level", "0.9"], "Add --confint"),
        (["dead ~ conc", "--data", "bliss", "--confint", "--level", "95"], "between 0 and 1"),
        (["dead ~ conc", "--data", "bliss", "--test", "F"], "Add --anova"),
        (["dead ~ conc", "--data", "bliss", "--anova", "--confint", "--format", "csv"], "one table"),
        (["dead ~ (1 | conc)", "--data", "bliss"], "with --model lmer"),
        ([*MODEL, "--data", "bliss", "--method", "brglmFit", "--anova"], "leave out --method"),
        (["dead", "~", "conc", "--data", "bliss"], "formula in quotes"),
        (["dead ~ conc"], "--data is needed"),
        ([], "A formula is needed"),
    ],
)
def test_a_mistake_is_one_line(run, arguments, expected):
    status, out, err = run(*arguments)
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert expected in err


@pytest.mark.parametrize(
    ("lines", "flag"),
    [
        (["dead,alive,conc", *ROWS, "Total,75,10"], r"--nrows 5"),
        (["dead;alive;conc", *(row.replace(",", ";") + ".000" for row in ROWS[1:]), "2;28;0"], r"--dec '\.'"),
        (["dead,alive,conc", *ROWS, "1,1,-"], r"--na-strings NA --na-strings=-"),
    ],
)
def test_advice_can_be_pasted(run, lines, flag):
    Path("a.csv").write_text("\n".join(lines))
    advice = re.search(flag, run(*MODEL, "--data", "a.csv")[2])
    status, out, err = run(*MODEL, "--data", "a.csv", *shlex.split(advice[0]))
    assert (status, err) == (0, "")
    assert SLOPE in out


def test_file_without_a_header(run):
    Path("a.csv").write_text("\n".join(ROWS))
    assert "pass --no-header, with --col-names A,B,..." in run(*MODEL, "--data", "a.csv")[2]
    out = run(*MODEL, "--data", "a.csv", "--no-header", "--col-names", "dead,alive,conc")[1]
    assert 'data = "a.csv"' in out
    assert SLOPE in out


def test_the_users_text_is_not_reworded():
    message = "Line 1 ('sep=; pass skip') is odd. Pass col_classes={'a b': 'character'}."
    assert (
        for_the_command(message) == "Line 1 ('sep=; pass skip') is odd. Pass --col-classes 'a b=character'."
    )


def test_a_warning_is_one_line(run):
    status, _, err = run("conc / 3 ~ dead", "--family", "poisson", "--data", "bliss")
    assert status == 0
    assert re.fullmatch(r"glmr: warning: .*non-integer.*\n", err)


@pytest.mark.slow
def test_standard_input_and_an_ascii_terminal():
    table = "\n".join(["dead,alive,dosé", *ROWS]).encode()
    done = process(
        "dead ~ . - alive",
        "--data",
        "-",
        input=table,
        stdout=subprocess.PIPE,
        env={"PYTHONIOENCODING": "ascii"},
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"dos\xe9" in done.stdout


@pytest.mark.slow
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = process(*MODEL, "--data", "bliss", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def rows_of(run, line):
    status, out, _ = run(*shlex.split(line), "--format", "csv")
    assert status == 0
    return list(csv.DictReader(io.StringIO(out, newline="")))


@pytest.mark.parametrize(
    ("line", "term", "expected"),  # The estimates are R's.
    [
        ("dead~conc --data bliss --model lm", "conc", 6.5),
        ("art~ment --data bioChemists --model glm.nb --link sqrt", "ment", 0.02467651),
        ("Sat~Cont --data housing --weights Freq --model multinom", "ContHigh", 0.2572361),
        ("Sat~Cont --data housing --weights Freq --model polr --method probit", "ContHigh", 0.1026418),
        ("art~fem|1 --data bioChemists --model zeroinfl --dist geometric", "count_femWomen", -0.2471724),
        ("art~ment --data bioChemists --model hurdle --zero-dist poisson", "zero_ment", 0.03780585),
        ("Reaction~Days+(1|Subject) --data sleepstudy --model lmer --no-reml", "sd__(Intercept)", 36.01208),
        ("incidence~size+(1|herd) --data cbpp --model glmer --family poisson --nagq 5", "size", 0.1220924),
        ("Reaction~Days --data sleepstudy --model geeglm --id Subject --corstr ar1", "(Intercept)", 254.2304),
    ],
)
def test_each_kind_takes_its_own_flags(run, line, term, expected):
    row = next(row for row in rows_of(run, line) if row["term"] == term)
    assert float(row["estimate"]) == pytest.approx(expected, rel=1e-4)


def test_odds_ratios_with_their_limits(run):
    out = run(*MODEL, "--data", "bliss", "--exponentiate", "--confint", "--level", "0.9")[1]
    assert out.split() == [
        *("exp(Estimate)", "5", "%", "95", "%"),
        *("(Intercept)", "0.09790185", "0.04711875", "0.1874897"),
        *("conc", "3.19598373", "2.41220386", "4.3938557"),
    ]


@pytest.mark.parametrize("flags", ["", "--anova-type 2", "--against cbind(dead,alive)~1"])
def test_tests_of_terms(run, flags):
    rows = rows_of(run, f"{shlex.join(MODEL)} --data bliss --anova {flags}")
    assert float(rows[-1]["p_value"]) == pytest.approx(1.023593e-15, rel=1e-5, abs=0)


def test_ordinal_models_are_compared_in_csv(run):
    rows = rows_of(run, "Sat~Cont --data housing --weights Freq --model polr --anova --against Sat~1")
    assert float(rows[-1]["statistic"]) == pytest.approx(3.269474, rel=1e-5)


@pytest.mark.parametrize(
    ("style", "parts"),
    [("markdown", ["| conc ", "Null deviance"]), ("latex", [r"97.5 \%", r"\begin{tabular}"])],
)
def test_formats_for_reports(run, style, parts):
    out = run(*MODEL, "--data", "bliss", "--summary", "--confint", "--anova", "--format", style)[1]
    assert all(part in out for part in [*parts, "Analysis of Deviance"])


def test_labels_in_csv_stay_text(run):
    levels = ["!", "+1", "-1", "=1+1", '@a,"b"']
    cells = [level.replace('"', '""') for level in levels]
    Path("a.csv").write_text("y,n\n" + "".join(f'"{cell}",{9 - i}\n' for i, cell in enumerate(cells)))
    rows = rows_of(run, "y~1 --data a.csv --model multinom --weights n")
    assert {row["y_level"] for row in rows} <= {"!", *("'" + level for level in levels[1:])}
    assert len(rows) == 4
    assert min(float(row["estimate"]) for row in rows) < 0
    assert as_csv(pd.DataFrame({"=a": ["\tb", "\rc"]})) == '"\'=a"\n"\'\tb"\n"\'\rc"'
