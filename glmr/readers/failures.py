"""How every reader reports a table that is too large for memory, or a file that it cannot make sense of."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from glmr.capacity import check_bytes
from glmr.errors import GlmrError

TOO_LARGE = (
    "Read or save fewer rows, or give the path of a text or Parquet file to bigglm, which reads it in chunks."
)
_BYTES_PER_CELL = 16.0  # eight in the column as it is read, and eight again in the frame
_EXTRAS = {"pyarrow": "parquet", "pyreadstat": "spss-sas"}  # glmr's extra for each optional package


def check_size(n_cells: float, file: str, advice: str = TOO_LARGE) -> None:
    """Refuse a table of this many cells if it cannot fit in memory."""
    check_bytes(_BYTES_PER_CELL * n_cells, f"Reading {file}", advice)


@contextmanager
def within_memory(file: str) -> Iterator[None]:
    """Turn a MemoryError, which the checks of size did not foresee, into a GlmrError."""
    try:
        yield
    except MemoryError:
        raise GlmrError(f"Reading {file} needs more memory than is available. {TOO_LARGE}") from None


@contextmanager
def reading_as(file_format: str, file: str) -> Iterator[None]:
    """Turn any failure to read a file into a GlmrError that names the file and its format.

    Nearly every exception is caught, since no library's errors tell a fault of the file from one of its own.
    """
    try:
        with within_memory(file):
            yield
    except (GlmrError, Warning):  # A warning is raised only if the user has made it an error.
        raise
    except EOFError:
        raise GlmrError(
            f"Cannot read {file}: its {file_format} data end too early. Check that it is whole."
        ) from None
    except Exception as error:
        raise GlmrError(f"Cannot read {file} as {file_format} data: {_explanation(error)}") from None


def _explanation(error: Exception) -> str:
    """What went wrong and what to do, as the end of a message."""
    if isinstance(error, ImportError):
        package = str(error.name).split(".")[0]
        if package in _EXTRAS:
            return f'it needs {package}. In a clone of glmr, run: pip install ".[{_EXTRAS[package]}]"'
    return (
        f"the reader stopped with {type(error).__name__} ({str(error).rstrip('.')}). If the file opens in "
        "the program that wrote it, it uses something that this reader lacks: save the table anew, "
        "by itself or as CSV. If not, get a fresh copy."
    )
