"""Find a text file's encoding."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator

from glmr.errors import GlmrError, warn
from glmr.readers.sources import Source

# UTF-32 comes before UTF-16, whose mark starts its own.
_BYTE_ORDER_MARKS = {
    "utf-8": (codecs.BOM_UTF8,),
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_CODE_PAGES = {
    "cp1252": "Western",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "mac_roman": "Mac",
    "cp932": "Japanese",
    "gbk": "Chinese",
}
# The Western and Central European code pages agree on these.
_UNAMBIGUOUS = "äöüÄÖÜßéÉáíóúçâîôë°µ§±×€–—“”‘’…\xa0".encode("cp1252")
# What Western text lacks: undefined bytes, runs of accents, and signs or capitals inside a word.
_NOT_WESTERN = re.compile(
    "\ufffd|[^\0-\x7f\xa0]{4}|[A-Za-z][ŠŽŸŒƒ†‡ˆ‰‹›˜„¡-¬®¯±¶¸¹³¼-¿][a-z]|[a-z][À-ÖØ-Þ][a-z]"
)
_NON_ASCII_WORD = re.compile(rb"\w{0,20}[\x80-\xff][\w\x80-\xff]{0,20}")


def find_encoding(source: Source, given: str | None) -> str:
    """The encoding that is given, or else the one that the file marks, or else one that fits every byte."""
    start = source.read(4096)
    marked = next((name for name, marks in _BYTE_ORDER_MARKS.items() if start.startswith(marks)), "")
    if marked and given and not codecs.lookup(given).name.startswith(marked):
        raise GlmrError(f"{source.name} is marked as {marked}, not {given!r}. Leave encoding out.")
    if given or marked:
        return given or marked

    # In UTF-16, one byte of each ASCII character is zero: the second if the file is little-endian.
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    fewer, more = sorted([even_zeros, odd_zeros])
    if more > len(start) / 8 and fewer < more / 8:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    if len(re.findall(rb"[\x00-\x08]", start)) > 3:
        raise GlmrError(f"{source.name} is not a text file, nor in a known format. Save the table as CSV.")
    if all(_is_utf8(piece) for piece in _pieces(source)):
        return "utf-8"
    _check_western(source)
    return "cp1252"


def _pieces(source: Source) -> Iterator[bytes]:
    """Runs of whole lines, however they end, so that no character is cut."""
    with source.open() as raw, io.TextIOWrapper(raw, "latin-1") as stream:
        while True:
            piece = stream.read(1 << 20) + stream.readline()
            if not piece:
                return
            yield piece.encode("latin-1")


def _is_utf8(piece: bytes) -> bool:
    return piece.isascii() or piece.decode(errors="ignore").encode() == piece


def _check_western(source: Source) -> None:
    """Raise if the text makes no sense in Windows' Western code page, and warn if it may be in another.

    Files do not record their code page.
    """
    doubt = ""
    first_line = 1  # of the piece
    for piece in _pieces(source):
        words = [] if piece.isascii() else _NON_ASCII_WORD.findall(piece)
        for word in dict.fromkeys(words):
            if _is_utf8(word) or _NOT_WESTERN.search(word.decode("cp1252", "replace")):
                readings = _readings(word, piece, first_line, source.name)
                raise GlmrError(f"{readings} Pass the right one, or save the file as UTF-8.")
            if not doubt and not word.translate(None, _UNAMBIGUOUS).isascii():
                doubt = _readings(word, piece, first_line, source.name)
        first_line += piece.count(b"\n")
    if doubt:
        warn(f"{doubt} It was read as cp1252; pass encoding to confirm or change that.")


def _readings(word: bytes, piece: bytes, first_line: int, file: str) -> str:
    """Sentences that show a word of `piece` in each encoding in which it is valid."""
    readings = []
    if _is_utf8(word):
        readings.append(f"{word.decode()!r} in UTF-8, which other lines do not fit")
    for code_page, region in _CODE_PAGES.items():
        text = word.decode(code_page, "replace")
        if "\ufffd" not in text:
            readings.append(f'{text!r} with encoding="{code_page}" ({region})')
    line = first_line + piece.count(b"\n", 0, piece.index(word))
    return f"{file} is not in UTF-8. A word in line {line} reads {', '.join(readings)}."
