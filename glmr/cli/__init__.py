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

# A shell's exit statuses for a program that a signal ended: 128 plus the signal's number.
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if arguments is None:
        arguments = sys.argv[1:]
    try:
        options = parse_flags(arguments)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("always", GlmrWarning)
            warnings.showwarning = lambda message, *_, **__: _print_message("warning", message)
            fits = fitted_models(options)
            print(report(options, *fits), flush=True)
    except GlmrError as error:
        _print_message("error", error)
        return 1
    except MemoryError:
        _print_message(
            "error", "The model does not fit in memory. In Python, bigglm fits it a chunk at a time."
        )
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        if isinstance(error, BrokenPipeError):  # as when the output goes to `head`
            status = _BROKEN_PIPE
        else:
            _print_message("error", f"{error.strerror or error}.")
            status = 1
        # Python would try once more to flush, on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return status
    return 0


def _print_message(severity: str, message: object) -> None:
    """Print an error or a warning on standard error, with its advice given as flags."""
    print(f"glmr: {severity}: {for_the_command(str(message))}", file=sys.stderr)
