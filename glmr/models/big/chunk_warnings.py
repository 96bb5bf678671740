"""Warnings that many chunks give, gathered so that the user sees each only once."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from glmr.models.big.passes import merge_by_key

# Where a warning starts to list the rows or values of one chunk.
_CHUNK_DETAILS = re.compile(r" in rows? |, rows with |\), ['\"]")


class ChunkWarning(NamedTuple):
    """A warning as the first chunk to give it worded it, and the number of chunks that gave one like it."""

    message: str
    label: str  # of that first chunk
    n_chunks: int = 1

    def merge(self, other: ChunkWarning) -> ChunkWarning:
        return self._replace(n_chunks=self.n_chunks + other.n_chunks)

    @property
    def text(self) -> str:
        """The message for the user. If it lists rows or values, it also says which chunk they are in."""
        if not _CHUNK_DETAILS.search(self.message):
            return self.message
        place = self.label
        if self.n_chunks > 1:
            place += f", and likewise in {self.n_chunks - 1:,} more"
        return f"{self.message} That is in {place}."


ChunkWarnings = dict[str, ChunkWarning]  # by the start of the message, which is the same in every chunk


def chunk_warnings(messages: Iterable[str], label: str) -> ChunkWarnings:
    """Return one chunk's warnings in the form that merges."""
    return {_CHUNK_DETAILS.split(message)[0]: ChunkWarning(message, label) for message in messages}


def merge_warnings(first: ChunkWarnings, second: ChunkWarnings) -> ChunkWarnings:
    return merge_by_key(first, second, ChunkWarning.merge)
