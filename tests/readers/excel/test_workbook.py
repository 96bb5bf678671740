"""Expected values follow ECMA-376, and are what Excel shows for the cell."""

import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from glmr import GlmrError, GlmrWarning, bigglm, coef, lm, read_table

USUAL = "http://schemas.openxmlformats.org/{}/2006/{}"
STRICT = "http://purl.oclc.org/ooxml/{}/{}"


def package(cells, code="General", settings="", strings="", form=USUAL):
    """A workbook with the cells under the name x, beside a column y. Style 1 has the number format `code`."""
    main = form.format("spreadsheetml", "main")
    links = form.format("officeDocument", "relationships")
    names = "".join(f'<c t="inlineStr"><is><t>{name}</t></is></c>' for name in "yx")
    rows = "".join(f"<row><c><v>{y}</v></c>{cell}</row>" for y, cell in enumerate(cells))
    number = code if isinstance(code, int) else 164
    kinds = ["worksheet", "styles", "sharedStrings"]
    targets = "".join(f'<Relationship Id="{k}" Type="{links}/{k}" Target="{k}.xml"/>' for k in kinds)
    parts = {
        "workbook.xml": f'<workbook xmlns="{main}" xmlns:r="{links}">{settings}'
        '<sheets><sheet name="a" r:id="worksheet"/></sheets></workbook>',
        "_rels/workbook.xml.rels": f"<Relationships>{targets}</Relationships>",
        "worksheet.xml": f'<worksheet xmlns="{main}"><sheetData><row>{names}</row>{rows}</sheetData></worksheet>',
        "styles.xml": f'<styleSheet xmlns="{main}"><numFmts><numFmt numFmtId="164" formatCode=\'{code}\'/>'
        f'</numFmts><cellXfs><xf numFmtId="0"/><xf numFmtId="{number}"/></cellXfs></styleSheet>',
        "sharedStrings.xml": f'<sst xmlns="{main}">{strings}</sst>',
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in parts.items():
            archive.writestr("xl/" + name, text)
    content.seek(0)
    return content


def cell(value, kind="n"):
    return f'<c s="1" t="{kind}"><v>{value}</v></c>'


def saved(rows, **others):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in others.items():
        book.active[place] = value
    content = io.BytesIO()
    book.save(content)
    content.seek(0)
    return content


@pytest.mark.parametrize(
    ("code", "number", "expected"),
    [
        *[(code, 45352, "2024-03-01") for code in (14, 15, 17, 22, 27, 31, 36, 57, 71, "mmm", "YYYY")],
        ("[$-F800]dddd\\, mmmm dd\\, yyyy", 45352, "2024-03-01"),
        (14, 1, "1900-01-01"),
        (14, 59, "1900-02-28"),
        (14, 60, "1900-02-29"),
        (14, 61, "1900-03-01"),
        (14, 2958465, "9999-12-31"),
        (14, 2958466, 2958466),
        (14, 1e300, 1e300),
        (22, 45352.354166666664, "2024-03-01 08:30:00"),
        (22, 45352.99999999999, "2024-03-02"),
        (20, 45352.5, "2024-03-01 12:00:00"),
        *[(code, 0.354166666666667, "08:30:00") for code in (18, 20, 21, 32, 45, 46, "h:mm AM/PM")],
        *[(code, 1.25, "30:00:00") for code in (20, 46, "[hh]:mm", "[m]", "[ss].00")],
        (20, 0, "00:00:00"),
        (20, 1, "24:00:00"),
        (46, 400, "9600:00:00"),
        (46, -0.0625, "-01:30:00"),
        ("mm:ss.000", 61.25 / 86400, "00:01:01.250"),
        *[(code, 12.5, 12.5) for code in (0, 2, 9, 11, 12, 37, 44, 48, 49, "General", "0.0E+00", "00000")],
        *[(code, 12.5, 12.5) for code in ('0 "days"', "0\\ \\m", "[Red]0.0", "#,##0 [$USD]", "0.0 m", "0*d")],
    ],
)
def test_a_number_is_read_as_its_format_shows_it(code, number, expected):
    assert read_table(package([cell(number)], code))["x"].tolist() == [expected]


@pytest.mark.parametrize("flag", ["1", "true"])
def test_the_1904_system(flag):
    content = package(map(cell, [0, 59, 43890]), 14, f'<workbookPr date1904="{flag}"/>')
    assert read_table(content)["x"].tolist() == ["1904-01-01", "1904-02-29", "2024-03-01"]


def test_the_times_of_a_column_have_one_form():
    column = read_table(package(map(cell, [45352, 45352.5]), 22))["x"]
    assert pd.to_datetime(column).tolist() == [pd.Timestamp(2024, 3, 1), pd.Timestamp(2024, 3, 1, 12)]


@pytest.mark.parametrize(
    ("code", "stored", "expected"),
    [
        (14, "2024-03-01", "2024-03-01"),
        (14, "2024-03-01T00:00:00Z", "2024-03-01"),
        (22, "2024-03-01T08:29:59.9999999999968", "2024-03-01 08:30:00"),
        (20, "08:30:00.000", "08:30:00"),
        (46, "PT26H0M30.000S", "26:00:30"),
        (46, "1900-01-01T02:00:00", "26:00:00"),
    ],
)
def test_the_dates_of_a_strict_workbook(code, stored, expected):
    assert read_table(package([cell(stored, "d")], code, form=STRICT))["x"].tolist() == [expected]


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ("<t>north_x000D_</t>", "north"),
        ("<t>a_x000D_\nb</t>", "a b"),
        ("<t>a_x005F_x000D_</t>", "a_x000D_"),
        ("<t>ax005F_b</t>", "ax005F_b"),
        ("<t>_xD83D__xDE00_</t>", "\U0001f600"),
        ('<t>5" &amp; more</t>', '5" & more'),
        ("<r><t>no</t></r><r><rPr><b/></rPr><t>rth</t></r><rPh><t>guide</t></rPh>", "north"),
    ],
)
def test_shared_and_inline_text(stored, expected):
    cells = [cell(0, "s"), f'<c t="inlineStr"><is>{stored}</is></c>']
    assert read_table(package(cells, strings=f"<si>{stored}</si>"))["x"].tolist() == [expected] * 2


def test_logicals():
    cells = [cell(value, "b") for value in (1, 0, "true", "false")]
    assert read_table(package(cells))["x"].tolist() == [True, False, True, False]


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#NAME?", "#SPILL!", "#CALC!", "#GETTING_DATA"])
@pytest.mark.parametrize("options", [{}, {"na_strings": "-9"}])
def test_an_error_is_missing_among_numbers_and_text(error, options):
    for other, value in ((cell(2), 2), (cell("oats", "str"), "oats")):
        column = read_table(package([other, cell(error, "e"), other]), **options)["x"]
        assert column.dropna().to_dict() == {1: value, 3: value}


def test_results_that_a_script_left_as_zeros_bring_a_warning():
    cells = ["<c><f>A2+1</f><v>0</v></c>"] * 2
    with pytest.warns(GlmrWarning, match="B2.*stored result 0"):
        read_table(package(cells, settings='<calcPr fullCalcOnLoad="1"/>'))
    assert read_table(package(cells))["x"].tolist() == [0, 0]


@pytest.mark.parametrize("place", ["EWM1", "XFD2", "XFD700"])
def test_a_far_cell_is_left_out_with_a_warning(place):
    with pytest.warns(GlmrWarning, match=f"left out: {place}"):
        table = read_table(saved([["y", "x"], *[[i % 7, i] for i in range(600)]], **{place: "note"}))
    assert table.shape == (600, 2)


def test_a_far_column_is_kept():
    table = read_table(saved([["y"], [1], [2]], XFD1="x", XFD2=3, XFD3=4))
    assert table.to_dict("list") == {"y": [1, 2], "x": [3, 4]}


@pytest.mark.parametrize(
    "notes",
    [
        {"A12": "Source: field book", "B13": "all weights were", "C14": "checked", "D14": "by hand"},
        {"C13": "checked"},
        {"C100000": "checked"},
        {"C13": "n =", "D13": 10},
    ],
)
def test_scattered_notes_bring_advice_that_works(notes):
    rows = [["plot", "crop", "yield", "rain"], *[[f"P{i}", "oats", 40 + i, 3 * i] for i in range(10)]]
    with pytest.warns(GlmrWarning, match="notes, pass nrows=10"):
        read_table(saved(rows, **notes))
    assert read_table(saved(rows, **notes), nrows=10)["yield"].tolist() == list(range(40, 50))


def test_bigglm_reads_the_same_cells(tmp_path):
    hours = [datetime.timedelta(hours=hours) for hours in (2, 26, 2, 26)]
    (tmp_path / "a.xlsx").write_bytes(saved([["y", "x"], *zip([1, 4, 3, 8], hours, strict=True)]).read())
    for fit in (lm, bigglm):
        found = coef(fit("y ~ x", data=tmp_path / "a.xlsx")).to_dict()
        assert found == pytest.approx({"(Intercept)": 2, "x26:00:00": 4})


def test_a_failure_of_the_reader_is_not_blamed_on_the_file():
    with pytest.raises(GlmrError, match="uses something that this reader lacks"):
        read_table(package([cell(7, "s")]))
