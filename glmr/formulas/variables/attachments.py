"""`attach` and `detach`: frames in which a formula looks for the names that it finds nowhere else."""

from __future__ import annotations

import pandas as pd

from glmr.errors import GlmrError, listing
from glmr.formulas.variables.caller import Caller
from glmr.formulas.variables.frames import as_frame, snapshot


class Attachment:
    """An attached frame. In a `with` block, it is detached at the end."""

    def __init__(self, original: object) -> None:
        self.original = original  # by which detach(data) recognises it
        self.frame = snapshot(as_frame(original))

    def __enter__(self) -> Attachment:
        return self

    def __exit__(self, *_: object) -> None:
        if self in _attached:
            _attached.remove(self)

    def _ipython_display_(self) -> None:
        """As in R, attaching prints nothing."""

    def __repr__(self) -> str:
        return f"<attached: {listing(self.frame.columns)}>"


_attached: list[Attachment] = []


def attach(data: object) -> Attachment:
    """Let formulas find the columns of `data` without a data argument. R counterpart: `attach`.

    `data` is a data frame or a dict of columns. As in R, a copy is attached, and your own variables of
    the same names come first. In a `with` block, the frame is detached at the end.

    >>> with attach(data("bliss")):
    ...     m = glm("cbind(dead, alive) ~ conc", family="binomial")
    >>> nobs(m)
    5
    """
    attachment = Attachment(data)
    _attached.append(attachment)
    return attachment


def detach(data: object = None) -> None:
    """Undo `attach(data)`, or with no argument the latest attach. R counterpart: `detach`.

    `data` is the frame that was attached, the name of your variable that holds it, or the result of `attach`.

    >>> bliss = data("bliss")
    >>> _ = attach(bliss)
    >>> detach(bliss)
    """
    original = Caller(None).get(data) if isinstance(data, str) else data
    for attachment in reversed(_attached):
        if data is None or attachment is data or attachment.original is original:
            _attached.remove(attachment)
            return
    if not _attached:
        raise GlmrError("Nothing is attached.")
    raise GlmrError("That frame is not attached; detach() undoes the latest attach.")


def attached_frames() -> list[pd.DataFrame]:
    """The attached frames in the order in which they are searched: the latest first."""
    return [attachment.frame for attachment in reversed(_attached)]
