"""The command: fit one model to one table, and print what was asked of it."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence

import numpy as np

from glmr.cli.fitting import fitted_models
from glmr.cli.flags import parse_flags
from glmr.cli.output import report
from glmr.cli.wording import for_the_command
from glmr.errors import GlmrError, GlmrWarning

__all__ = ["for_the_command", "main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        options = parse_flags(sys.argv[1:] if arguments is None else arguments)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("always", GlmrWarning)
            warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
            print(report(options, *fitted_models(options)), flush=True)
    except GlmrError as error:
        _tell("error", error)
        return 1
    except MemoryError:
        _tell("error", "The model does not fit in memory. In Python, bigglm fits it a chunk at a time.")
        return 1
    except KeyboardInterrupt:
        return 130
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            _tell("error", f"{error.strerror or error}.")
        # Python would try once more to flush, on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141 if isinstance(error, BrokenPipeError) else 1
    return 0


def _tell(kind: str, message: object) -> None:
    print(f"glmr: {kind}: {for_the_command(str(message))}", file=sys.stderr)
