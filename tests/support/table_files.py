"""One small table in each of the forms that a file may give it, and helpers that make such files."""

import bz2
import gzip
import io
import lzma
import zipfile

import openpyxl
import pandas as pd

from glmr.readers import read_table

CSV = "site,dose,n\nZürich,0.5,12\nSt Gallen,1.25,1500\nBern,-2.5,7\n"
SEMICOLONS = CSV.replace(",", ";").replace(".", ",")
SPACES = 'site dose n\nZürich 0.5 12\n"St Gallen" 1.25 1500\nBern -2.5 7\n'
ROWS = [["site", "dose", "n"], ["Zürich", 0.5, 12], ["St Gallen", 1.25, 1500], ["Bern", -2.5, 7]]
CLEAN = pd.DataFrame(ROWS[1:], columns=ROWS[0], index=pd.RangeIndex(1, 4))
BODY = CSV.partition("\n")[2]


def read(content, **options):
    """The table in this text or these bytes."""
    return read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def prefixed(text, starts):
    """The text with one of `starts` before each line."""
    return "".join(start + line for start, line in zip(starts, text.splitlines(True), strict=True))


def zipped(**members):
    """The bytes of a zip archive of these members."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def patched(content, old, new):
    """A workbook with `old` replaced by `new` in its XML."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    return zipped(**{name: part.replace(old, new) for name, part in parts.items()})


def workbook(merge=None, **sheets):
    """The bytes of a workbook with these sheets, each a list of rows. `merge` is a range such as A2:A3."""
    book = openpyxl.Workbook()
    content = io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    book.save(content)
    return content.getvalue()


VARIANTS = {
    "plain": CSV,
    "semicolons": SEMICOLONS,
    "semicolons and points": CSV.replace(",", ";"),
    "tabs": CSV.replace(",", "\t"),
    "tabs and commas": SEMICOLONS.replace(";", "\t"),
    "pipes": CSV.replace(",", " | "),
    "spaces": SPACES,
    "spaces and commas": SPACES.replace(".", ","),
    "aligned": SPACES.replace(" 1", " \t 1").replace("\nB", "\n   B"),
    "declared": "sep=;\n" + SEMICOLONS,
    "windows": CSV.replace("\n", "\r\n") + "\x1a",
    "old mac": CSV.replace("\n", "\r"),
    "no last newline": CSV.strip(),
    "title": "Trial results\n" + CSV,
    "padded title": "Trial results;;\n;;\n" + SEMICOLONS,
    "lone title over spaces": "Trial\n" + SPACES,
    "percent comments": "% made in Bern\n" + SPACES.replace("Bern", "% checked twice\nBern"),
    "trailing comments": SPACES.replace("\n", ' # 5" wide\n'),
    "rule": SPACES.replace("n\n", "n\n---- ---- -\n", 1) + "===========\n",
    "markdown": "".join(
        f"|{line}|\n" for line in CSV.replace("n\n", "n\n:---,---:,---\n", 1).replace(",", "|").splitlines()
    ),
    "comments": "# a, b, c\n" + CSV.replace("Bern", "# checked\nBern"),
    "blank rows": "\n" + CSV.replace("\n", "\n\n  \n"),
    "empty columns": CSV.replace("\n", ",,\n"),
    "trailing separator": "site,dose,n\n" + BODY.replace("\n", ",\n"),
    "trailing separator in the header": "site,dose,n,\n" + BODY,
    "margin": prefixed(CSV, [","] * 4),
    "padded": CSV.replace(",", " , ").replace("\n", "\xa0\n"),
    "grouped": CSV.replace("1500", '"1,500"'),
    "grouped with points": SEMICOLONS.replace("1500", "1.500"),
    "grouped with spaces": SEMICOLONS.replace("1500", "1\u202f500"),
    "typeset": CSV.replace("-", "−").replace("12", "１２").replace("ü", "u\u0308"),
    "write.csv": prefixed(CSV, ['"",', '"1",', '"2",', '"3",']),
    "write.table": prefixed(SPACES, ["", '"1" ', '"2" ', '"3" ']),
    "pandas index": prefixed(CSV, [",", "0,", "1,", "2,"]),
    "pandas index saved again": prefixed(CSV, ["Unnamed: 0,", "0,", "1,", "2,"]),
    **{
        name: CSV.encode(name)
        for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    },
    **{module.__name__: module.compress(CSV.encode()) for module in (gzip, bz2, lzma)},
    "zip": zipped(trial=CSV),
    "xlsx": workbook(trial=ROWS),
    "xlsx with a title": workbook(trial=[["Trial"], [], *([None, *row] for row in ROWS)]),
    "parquet": CLEAN.to_parquet(index=False),
}
