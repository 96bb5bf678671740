"""Find a text file's encoding."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator

from glmr.errors import GlmrError, warn
from glmr.readers.sources import Source

_MARKS = {rb"\xef\xbb\xbf": "utf-8", rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32", rb"\xff\xfe|\xfe\xff": "utf-16"}
_CODE_PAGES = {
    "cp1252": "Western", "cp1250": "Central European", "cp1251": "Cyrillic", "mac_roman": "Mac",
    "cp932": "Japanese", "gbk": "Chinese",
}  # fmt: skip
# The Western and Central European code pages agree on these.
_AGREED = "äöüÄÖÜßéÉáíóúçâîôë°µ§±×€–—“”‘’…\xa0".encode("cp1252")
# What Western text lacks: undefined bytes, runs of accents, and signs or capitals inside a word.
_NOT_WESTERN = re.compile(
    "\ufffd|[^\0-\x7f\xa0]{4}|[A-Za-z][ŠŽŸŒƒ†‡ˆ‰‹›˜„¡-¬®¯±¶¸¹³¼-¿][a-z]|[a-z][À-ÖØ-Þ][a-z]"
)
_FOREIGN_WORD = re.compile(rb"\w{0,20}[\x80-\xff][\w\x80-\xff]{0,20}")


def find_encoding(source: Source, given: str | None) -> str:
    """The encoding that the file marks, or else the one given, or else one that fits every byte."""
    start = source.read(4096)
    marked = next((name for mark, name in _MARKS.items() if re.match(mark, start)), "")
    if marked and given and not codecs.lookup(given).name.startswith(marked):
        raise GlmrError(f"{source.name} is marked as {marked}, not {given!r}. Leave encoding out.")
    if given or marked:
        return given or marked
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x00-\x08]", start)) > 3:
        raise GlmrError(f"{source.name} is not a text file, nor in a known format. Save the table as CSV.")
    return "utf-8" if all(_is_utf8(piece) for piece in _pieces(source)) else _code_page(source)


def _pieces(source: Source) -> Iterator[bytes]:
    """Whole lines, however they end, so that no character is cut."""
    with source.open() as raw, io.TextIOWrapper(raw, "latin-1") as stream:
        while piece := stream.read(1 << 20) + stream.readline():
            yield piece.encode("latin-1")


def _is_utf8(piece: bytes) -> bool:
    return piece.isascii() or piece.decode(errors="ignore").encode() == piece


def _code_page(source: Source) -> str:
    """Windows' Western code page, if the text makes sense in it. Files do not record their code page."""
    doubt, line = "", 1
    for piece in _pieces(source):
        for word in () if piece.isascii() else dict.fromkeys(_FOREIGN_WORD.findall(piece)):
            unlikely = _is_utf8(word) or _NOT_WESTERN.search(word.decode("cp1252", "replace"))
            if unlikely or not (doubt or word.translate(None, _AGREED).isascii()):
                doubt = _readings(source, word, line + piece.count(b"\n", 0, piece.index(word)))
            if unlikely:
                raise GlmrError(f"{doubt} Pass the right one, or save the file as UTF-8.")
        line += piece.count(b"\n")
    if doubt:
        warn(f"{doubt} It was read as cp1252; pass encoding to confirm or change that.")
    return "cp1252"


def _readings(source: Source, word: bytes, line: int) -> str:
    readings = [
        f'{text!r} with encoding="{page}" ({region})'
        for page, region in _CODE_PAGES.items()
        if "\ufffd" not in (text := word.decode(page, "replace"))
    ]
    if _is_utf8(word):
        readings.insert(0, f"{word.decode()!r} in UTF-8, which other lines do not fit")
    return f"{source.name} is not in UTF-8. A word in line {line} reads {', '.join(readings)}."
