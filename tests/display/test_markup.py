import re
from html.parser import HTMLParser

import pytest

from glmr.display import CoefficientTable, Printable, Vector, text_grid

LABELS = [
    "<b>x</b>",
    "$x$",
    "a|b",
    r"a\|b",
    "_a_ *b*",
    r"\(x\)",
    "`x`",
    "[a](b)",
    "&amp;",
    "~~a~~",
    "# a",
    "- a",
    "1. a",
    "> a",
    "===",
    "1e5",
]
OUR_TAGS = {"div", "pre", "p", "br", "span", "table", "thead", "tbody", "tr", "th", "td"}


class Report(Printable):
    def __init__(self, label):
        self.label = label

    def _blocks(self):
        return ["Title", self.label, "", *text_grid([self.label], [self.label], [[self.label]])]


class Page(HTMLParser):
    """The tags of a page, its text nodes, and the text of each cell or paragraph."""

    def __init__(self, source):
        super().__init__()
        self.tags = set()
        self.nodes = []
        self.texts = [""]
        self.feed(source)
        self.lines = [line.strip() for text in self.texts for line in text.splitlines() if line.strip()]

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag != "span":
            self.texts.append("")

    def handle_data(self, data):
        self.nodes.append(data)
        self.texts[-1] += data


def check_stays_text(source, label):
    page = Page(source)
    assert page.tags <= OUR_TAGS
    assert page.lines == ["Title", label, label, label, label]
    assert all(len(node) == 1 for node in page.nodes if "$" in node or "\\" in node)


@pytest.mark.parametrize("label", LABELS)
def test_labels_stay_text_in_html(label):
    check_stays_text(Report(label)._repr_html_(), label)
    check_stays_text(Report(label).to_html(), label)


@pytest.mark.parametrize("label", LABELS)
def test_labels_stay_text_in_markdown(label):
    parser = pytest.importorskip("markdown_it").MarkdownIt().enable(["table", "strikethrough"])
    check_stays_text(parser.render(Report(label).to_markdown()), label)


@pytest.mark.parametrize(
    ("label", "escaped"),
    [
        ("$x_1$ & 5% #", r"\$x\_1\$ \& 5\% \#"),
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("[1]*", "{[}1{]}{*}"),
        ("a--b<", r"a-{}-b\textless{}"),
    ],
)
def test_labels_stay_text_in_latex(label, escaped):
    assert Report(label).to_latex().count(escaped) == 4


def test_a_newline_in_a_label_stays_in_its_cell():
    assert len(Vector([1.0], index=["a\nb"]).to_markdown().splitlines()) == 3


def test_every_format_has_the_cells_of_the_text():
    columns = ["Estimate", "Std. Error", "z value", "Pr(>|z|)"]
    table = CoefficientTable(
        [[1.5, 0.25, 6, 2e-9], [-10, 20, -0.5, 0.617]], index=["a", "b"], columns=columns
    )
    number = r"-?\d+\.?\d*(?:e-\d+)?"
    expected = re.findall(number, repr(table))
    assert expected[:4] == ["1.50", "0.25", "6.0", "2e-09"]
    for output in (" ".join(Page(table.to_html()).lines), table.to_markdown(), table.to_latex()):
        assert re.findall(number, output) == expected
