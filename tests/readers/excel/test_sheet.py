"""Choosing a sheet, and reading it as a table."""

import warnings

from pandas.testing import assert_frame_equal
from support.table_files import CLEAN, ROWS, VARIANTS, patched, read, workbook

from glmr.readers.excel.sheet import open_sheet
from glmr.readers.options import Options
from glmr.readers.sources import Source


def test_workbooks_leave_the_warning_filters_alone(monkeypatch):
    monkeypatch.setattr(warnings, "catch_warnings", None)
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    content = patched(VARIANTS["xlsx"], b"</worksheet>", extension)
    monkeypatch.setattr(warnings, "warn", None)
    cells = open_sheet(Source("book", content), Options()).layout.columns
    monkeypatch.undo()
    assert list(cells) == ROWS[0]


def test_an_empty_result_and_a_formatted_cell_are_nothing():
    content = workbook(a=[["x", "y"], [1, '=""'], [2, 5]])
    content = patched(content, b'<c r="B2">', b'<c r="B2" t="str">')
    content = patched(content, b"</sheetData>", b'<row r="90000"><c r="XFD90000" s="0"/></row></sheetData>')
    assert read(content).fillna(0).to_dict("list") == {"x": [1, 2], "y": [0, 5]}


def test_a_sheet_is_chosen_by_name_or_position():
    content = workbook(a=[["x", "y"], [1, 2]], b=ROWS)
    assert_frame_equal(read(content, sheet="b"), CLEAN)
    assert_frame_equal(read(content, sheet=3), CLEAN)
