"""A table in a text file: its encoding, its layout and its blocks."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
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

# The layout is found from the first rows, which must lie in this many characters and the lines after them.
_HEAD_SIZE = 1 << 20
_HEAD_EXTRA_LINES = 20


class TextTable:
    """One file, with its layout known. It holds no open stream, so it can be pickled."""

    def __init__(self, source: Source, options: Options) -> None:
        self.source = source
        self.encoding = find_encoding(source, options.encoding)
        with self._open_at((options.skip or 0) + 1) as stream:
            head = stream.read(_HEAD_SIZE) + "".join(islice(stream, _HEAD_EXTRA_LINES))
        # A NUL is reported later, with its line.
        head = head.removesuffix("\n").replace("\0", "") + "\n"
        self.layout = find_layout(head, options, source.name)

    @contextmanager
    def _open_at(self, line: int) -> Iterator[IO[str]]:
        """The decoded text from this line on, without byte order marks at its start."""
        with self.source.open() as raw, io.TextIOWrapper(raw, self.encoding) as stream:
            try:
                n_marks = stream.read(2).count("\ufeff")
                stream.seek(0)
                stream.read(n_marks)
                for _ in islice(stream, line - 1):
                    pass
                yield stream
            except UnicodeError as error:
                problem = f"{self.source.name} is not in the encoding {self.encoding} throughout ({error})"
                raise GlmrError(f"{problem}. Pass another encoding, or save the file as UTF-8.") from None

    def blocks(self) -> Iterator[Block]:
        """A fresh pass over the rows."""
        with self._open_at(self.layout.first_line) as stream:
            yield from BlockReader(self.layout, self.source.name).blocks(stream)

    def read(self) -> pd.DataFrame:
        """The whole table. Its index holds the row labels as text, if there are any."""
        file = self.source.name
        blocks = []
        n_cells = 0
        for block in self.blocks():
            blocks.append(block)
            n_cells += len(block.lines) * self.layout.width
            check_size(n_cells, f"{file} up to line {block.lines[-1]:,}")
        if not blocks:
            raise GlmrError(f"{file} has column names, but no rows of data.")

        survey = Survey(blocks, self.layout, file)
        types = {name: column_types(name, [survey])[0] for name in self.layout.columns}
        labels = self._row_labels(blocks)
        frames = []
        while blocks:  # Each block is let go as soon as it is converted.
            frames.append(survey.frame(blocks.pop(0), types))
        frame = pd.concat(frames, ignore_index=True)
        if labels:
            return frame.set_axis(labels)
        return frame

    def _row_labels(self, blocks: list[Block]) -> list[str]:
        """The label of each row; none if the table has no column of them."""
        position = self.layout.label_position
        labels: list[str] = []
        if position is not None:
            for block in blocks:
                column = block.as_text([position])[position]
                labels += map(trimmed, column.tolist())
        return labels
