"""Run the examples in the README and the manual: `python` blocks must run, `pycon` blocks must print what they show."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from support.name_table import name_table

import glmr
from glmr.fit import Fit

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS


class BlankLinesAreSpace(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return super().check_output(want.replace("<BLANKLINE>", ""), got, optionflags)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::glmr.errors.GlmrWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)  # noqa: S102
        else:
            # R's printouts have blank lines, which would end a doctest's expected output.
            code = re.sub(r"^\n(?!>>>)", "<BLANKLINE>\n", code, flags=re.MULTILINE)
            example = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            result = doctest.DocTestRunner(BlankLinesAreSpace(), optionflags=FLAGS).run(
                example, clear_globs=False
            )
            assert not result.failed
            names = example.globs
        plt.close("all")


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@pytest.mark.parametrize("name", glmr.__all__)
def test_each_public_name_is_documented(name):
    text = " ".join(inspect.getdoc(getattr(glmr, name)).split())
    assert "counterpart" in text
    assert ">>>" in text
    assert name not in vars(__import__("builtins"))


def test_the_index_and_the_help_list_every_name_under_the_same_tasks():
    rows = re.findall(
        r"^\| \[(.+?)\]\(.+?\) \| (.+) \|$", (ROOT / "docs" / "index.md").read_text("utf-8"), re.MULTILINE
    )
    listed = [name for _, names in rows for name in re.findall(r"\w+", names)]
    assert sorted(listed) == sorted(glmr.__all__)
    assert " ".join(glmr.__doc__.split()).endswith(
        " ".join(f"{task} {names}" for task, names in rows).replace("`", "")
    )


def test_the_readme_leads_to_every_page():
    linked = re.findall(r"\]\(docs/([\w-]+\.md)", PAGES[0].read_text("utf-8"))
    assert set(linked) == {page.name for page in PAGES[1:]}


def test_the_guide_leads_from_each_name_to_its_file():
    guide = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    assert name_table() in guide, "run tests/support/name_table.py"


def test_the_guide_lists_every_member_of_fit():
    guide = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    section = guide.partition("## The members of `Fit`")[2].partition("\n## ")[0]
    first_column = " ".join(re.findall(r"^\| (`.+?) \|", section, re.MULTILINE))
    members = {name for name in (*vars(Fit), *Fit.__annotations__) if not name.startswith("_")}
    assert set(re.findall(r"\w+", first_column)) == members
