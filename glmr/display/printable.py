"""The mixin that turns a result's blocks into every form of output."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TextIO

from glmr.display.blocks import Block
from glmr.display.markup import render_html, render_latex, render_markdown
from glmr.display.text import render_text
from glmr.errors import GlmrError, describe
from glmr.quiet import quiet, quieten_attributes

Destination = str | PathLike[str] | TextIO | None


class Printable:
    """Prints as R does, shows as HTML in a notebook, and exports. A subclass defines `_blocks`."""

    __slots__ = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        quieten_attributes(cls)

    def _blocks(self) -> list[Block]:
        """Return the lines of text and the grids that make up the printout."""
        raise NotImplementedError

    @quiet
    def __repr__(self) -> str:
        return render_text(self._blocks())

    @quiet
    def _repr_html_(self) -> str:
        return render_html(self._blocks(), abridge=True)

    @quiet
    def to_html(self, buf: Destination = None) -> str | None:
        """The whole printout as an HTML fragment: returned, or written to the path or open file `buf`."""
        return _return_or_write(render_html(self._blocks()), buf)

    @quiet
    def to_markdown(self, buf: Destination = None) -> str | None:
        """The whole printout as Markdown: returned, or written to the path or open file `buf`."""
        return _return_or_write(render_markdown(self._blocks()), buf)

    @quiet
    def to_latex(self, buf: Destination = None) -> str | None:
        """The whole printout as LaTeX: returned, or written to the path or open file `buf`."""
        return _return_or_write(render_latex(self._blocks()), buf)


def _return_or_write(text: str, buf: Destination) -> str | None:
    """Return the text if `buf` is None, and otherwise write it there, as pandas' exports do."""
    if buf is None:
        return text
    if isinstance(buf, str | PathLike):
        try:
            Path(buf).expanduser().write_text(text, encoding="utf-8")
        except OSError as error:
            raise GlmrError(
                f"Cannot write to {buf}: {error.strerror}. Check the folder and its rights."
            ) from None
    elif hasattr(buf, "write"):
        buf.write(text)
    else:
        raise GlmrError(f"buf must be a path or an open text file; got {describe(buf)}.")
    return None


def blocks_of(part: Printable) -> list[Block]:
    """Return the blocks of `part`, for a printout that holds it. The method is private so that results do not show it."""
    return part._blocks()  # noqa: SLF001
