"""A table in a text file: its encoding, its layout and its blocks."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import IO

import pandas as pd

from glmr.errors import GlmrError
from glmr.readers.failures import check_size
from glmr.readers.options import Options
from glmr.readers.sources import Source
from glmr.readers.text.blocks import Block, BlockReader
from glmr.readers.text.cells import trimmed
from glmr.readers.text.column_types import Survey, column_types
from glmr.readers.text.encoding import find_encoding
from glmr.readers.text.layout import find_layout

_HEAD_SIZE = 1 << 20  # The layout is judged by the first rows, which must lie in this much text.


class TextTable:
    """One file. It holds no open stream, so it can be pickled."""

    def __init__(self, source: Source, options: Options) -> None:
        self.source, self.encoding = source, find_encoding(source, options.encoding)
        with self._open_at((options.skip or 0) + 1) as stream:
            head = stream.read(_HEAD_SIZE) + "".join(islice(stream, 20))
        self.layout = find_layout(head.removesuffix("\n").replace("\0", "") + "\n", options, source.name)

    @contextmanager
    def _open_at(self, line: int) -> Iterator[IO[str]]:
        with self.source.open() as raw, io.TextIOWrapper(raw, self.encoding) as stream:
            try:
                marks = stream.read(2).count("\ufeff")
                stream.seek(0)
                stream.read(marks)
                next(islice(stream, line - 1, line - 1), None)
                yield stream
            except UnicodeError as error:
                problem = f"{self.source.name} is not in the encoding {self.encoding} throughout ({error})"
                raise GlmrError(f"{problem}. Pass another encoding, or save the file as UTF-8.") from None

    def blocks(self) -> Iterator[Block]:
        """A pass over the rows."""
        with self._open_at(self.layout.first_line) as stream:
            yield from BlockReader(self.layout, self.source.name).blocks(stream)

    def read(self) -> pd.DataFrame:
        """The whole table. Its index holds the row labels as text, if there are any."""
        blocks = []
        n_cells = 0
        for block in self.blocks():
            blocks.append(block)
            n_cells += len(block.lines) * self.layout.width
            check_size(n_cells, f"{self.source.name} up to line {block.lines[-1]:,}")
        if not blocks:
            raise GlmrError(f"{self.source.name} has column names, but no rows of data.")
        survey, place = Survey(blocks, self.layout, self.source.name), self.layout.labels
        types = {name: column_types(name, [survey])[0] for name in self.layout.columns}
        parts = [block.parse((), [place], ".", ())[place].tolist() for block in blocks if place is not None]
        # Each block is let go as soon as it is converted.
        frame = pd.concat([survey.frame(blocks.pop(0), types) for _ in range(len(blocks))], ignore_index=True)
        return frame.set_axis(list(map(trimmed, chain(*parts)))) if parts else frame
