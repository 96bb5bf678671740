"""How much memory is left, so that work that cannot fit is refused before it is allocated."""

from __future__ import annotations

import math
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from glmr.errors import GlmrError

_ALWAYS_ALLOWED = 2e7  # bytes; for less than this, the system is not asked
_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")


def check_bytes(needed: float, what: str, advice: str) -> None:
    """Refuse work that needs this many bytes at once if they cannot fit.

    `what` is the subject of the message, such as "Reading trial.rds". `advice` is a whole sentence.
    """
    if needed <= _ALWAYS_ALLOWED:
        return
    available = available_bytes()
    if needed > available:
        raise GlmrError(
            f"{what} needs about {_size_text(needed)} of memory, and {_size_text(available)} is available. {advice}"
        )


def available_bytes() -> float:
    """The memory that this process can still use; infinite if the system does not tell."""
    return max(0.0, min(_left_in_machine(), _left_in_container(), _left_in_process()))


def _size_text(size: float) -> str:
    """A number of bytes as text, such as "1.5 GB"."""
    if size < 1e9:
        return f"{size / 1e6:,.0f} MB"
    return f"{size / 1e9:,.1f} GB"


def _listed_number(file: Path, name: str) -> float | None:
    """The number after `name` in one of Linux's listings; None if there is no such file or line."""
    try:
        found = re.search(rf"^{name}:?\s+(\d+)", file.read_text(errors="replace"), re.MULTILINE)
    except OSError:
        return None
    return float(found[1]) if found else None


def _left_in_machine() -> float:
    """The bytes that Linux says are available; elsewhere, all the physical memory."""
    kibibytes = _listed_number(_PROC / "meminfo", "MemAvailable")
    if kibibytes is not None:
        return 1024 * kibibytes
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        pages = os.sysconf("SC_PHYS_PAGES")
        if pages > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _left_in_container() -> float:
    """The bytes left by the limits of the process's control group (version 2 or 1) and of its ancestors."""
    try:
        memberships = (_PROC / "self/cgroup").read_text()
    except OSError:
        return math.inf
    # For each version: the controller, the file with the limit, and the entry of memory.stat with the usage.
    versions = [
        ("", "memory.max", "anon"),
        ("memory", "memory.limit_in_bytes", "total_rss"),
    ]
    left = math.inf
    for controller, limit_file, usage_entry in versions:
        found = re.search(rf"^\d+:{controller}:/(.*)", memberships, re.MULTILINE)
        group = Path(found[1] if found else "")
        for ancestor in (group, *group.parents):
            folder = _CGROUPS / controller / ancestor
            with suppress(OSError, ValueError):  # "max" means no limit
                limit = int((folder / limit_file).read_text())
                # Cached files are not counted as used, since the system gives them up on demand.
                used = _listed_number(folder / "memory.stat", usage_entry) or 0
                left = min(left, limit - used)
    return left


def _left_in_process() -> float:
    """The bytes left by `ulimit -v` and `ulimit -d`."""
    if sys.platform == "win32":
        return math.inf
    import resource

    left = math.inf
    for kind, usage_entry in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            kibibytes = _listed_number(_PROC / "self/status", usage_entry) or 0
            left = min(left, limit - 1024 * kibibytes)
    return left
