"""Tables in R's .rds and .RData files. Only the wanted table is converted."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmr.errors import GlmrError, listing, warn
from glmr.tables.options import Options
from glmr.tables.typed import check_distinct, choose_table, labelled_column, plain_column

if TYPE_CHECKING:
    from rdata.parser import RObject

_VECTORS = ("LGL", "INT", "REAL", "STR")
_LATIN1, _UTF8 = 4, 8  # the flags with which R marks a string's encoding


def read_r(content: bytes, options: Options, file: str) -> pd.DataFrame:
    """The one table in the file, or the one that `options` names."""
    from glmr.tables.r_parser import parse

    workspace = content.startswith(b"RD")
    parsed = parse(content.partition(b"\n")[2] if workspace else content)
    top = _Object(parsed.object, options.encoding or parsed.extra.encoding or "utf-8")
    if not workspace and top.is_table:
        options.refuse(["name"], f"{file}, which holds one table without a name")
        return top.frame(file)
    objects = top.pairs() if workspace else dict(zip(top.texts("names"), top.items(), strict=False))
    if not (tables := [name for name, item in objects.items() if item.is_table]):
        found = "no data frame, matrix or table" + (f", only {listing(objects)}" if objects else "")
        raise GlmrError(f"{file} holds {found}. In R, make one with as.data.frame.")
    return objects[choose_table(tables, options.name, file)].frame(file)


class _Object:
    """An R object and its attributes."""

    def __init__(self, node: RObject, encoding: str) -> None:
        self.node, self.encoding = node.referenced_object or node, encoding
        self.type = self.node.info.type.name
        attributes = self.node.attributes if self.type in (*_VECTORS, "VEC") else None
        self.attributes = _Object(attributes, encoding).pairs() if attributes else {}

    def pairs(self) -> dict[str, _Object]:
        found, node = {}, self.node
        while node.tag is not None:
            name = self._text((node.tag.referenced_object or node.tag).value) or ""
            found[name], node = _Object(node.value[0], self.encoding), node.value[1]
        return found

    def items(self) -> list[_Object]:
        return [_Object(node, self.encoding) for node in self.node.value] if self.type == "VEC" else []

    def texts(self, attribute: str) -> list[str]:
        return self.attributes[attribute].labels() if attribute in self.attributes else []

    def labels(self) -> list[str]:
        return ["NA" if pd.isna(v) else str(v) for v in self.values()] if self.type in _VECTORS else []

    def _text(self, node: RObject) -> str | None:
        encoding = "utf-8" if node.info.gp & _UTF8 else "cp1252" if node.info.gp & _LATIN1 else self.encoding
        try:
            return None if node.value is None else str(node.value, encoding)
        except UnicodeError:
            raise GlmrError(
                f'{node.value[:40]!r} is not in {encoding}. Pass encoding, such as "cp1252".'
            ) from None

    @property
    def is_table(self) -> bool:
        array = len(self.texts("dim")) == 2 or "table" in self.texts("class")
        return array if self.type in _VECTORS else "data.frame" in self.texts("class")

    def values(self) -> pd.Series[Any]:
        """A vector, as its class means it."""
        if self.type == "STR":
            return pd.Series([*map(self._text, self.node.value), ""]).iloc[:-1].fillna(np.nan)
        classes, raw = self.texts("class"), self.node.value
        if "integer64" in classes:
            raw = np.ma.masked_equal(raw.view(np.int64), -(2**63))
        # R's NA is a signalling NaN, which numpy would warn of in arithmetic.
        numbers = np.where(np.isnan(raw), np.nan, raw) if raw.dtype.kind == "f" else pd.array(np.asarray(raw))
        values = plain_column(pd.Series(numbers).mask(np.ma.getmaskarray(raw)))
        if "factor" in classes:
            dtype = pd.CategoricalDtype(self.texts("levels"), "ordered" in classes)
            return pd.Series(pd.Categorical.from_codes(values.fillna(0).to_numpy(int) - 1, dtype=dtype))
        if "Date" in classes:
            return (values * 86_400_000).round().astype("datetime64[ms]")
        if "POSIXct" in classes:
            times = (values * 1e6).round().astype("datetime64[us]").dt.tz_localize("UTC")
            return times.dt.tz_convert(next(filter(None, self.texts("tzone")), "UTC"))
        return values

    def frame(self, file: str) -> pd.DataFrame:
        if "table" in self.texts("class"):
            return self._counts()
        if self.type != "VEC":
            parts, labels = self.columns(""), pd.Series(self._dimnames(0))
        else:
            named = zip(self.texts("names"), self.items(), strict=True)
            parts = [part for name, item in named for part in item.columns(name)]
            rows = self.attributes.get("row.names")
            labels = pd.Series([] if rows is None else rows.values())
        check_distinct([name for name, _ in parts], file)
        frame = pd.DataFrame(dict(parts))
        # R stores the labels 1 to n as NA and -n.
        return frame.set_axis(pd.Index(labels)) if len(labels) == len(frame) and not labels.hasnans else frame

    def columns(self, name: str) -> list[tuple[str, pd.Series[Any]]]:
        """A vector as one column, and a matrix as several, named as write.csv names them."""
        if self.type not in _VECTORS or len(self.texts("dim")) > 2:
            warn(f"Column {name!r} was left out. In R, make it numbers, text, a Date or a POSIXct.")
            return []
        values, shape = self.values(), [int(size) for size in self.texts("dim")]
        if "na_values" in self.attributes:
            values = values.mask(values.isin(self.attributes["na_values"].values()))
        if "na_range" in self.attributes:
            values = values.mask(values.between(*self.attributes["na_range"].values()))
        if "haven_labelled" in self.texts("class") and (labels := self.attributes.get("labels")):
            meanings = dict(zip(labels.values(), labels.texts("names"), strict=True))
            values = labelled_column(values, meanings, name)
        if len(shape) != 2 or (name and shape[1] == 1):
            return [(name, values)]
        heads = self._dimnames(1) or [f"{'' if name else 'V'}{j + 1}" for j in range(shape[1])]
        cut = (values.iloc[j * shape[0] : (j + 1) * shape[0]].reset_index(drop=True) for j in range(shape[1]))
        return [(f"{name}.{head}" if name else head, part) for head, part in zip(heads, cut, strict=True)]

    def _dimnames(self, axis: int) -> list[str]:
        return self.attributes["dimnames"].items()[axis].labels() if "dimnames" in self.attributes else []

    def _counts(self) -> pd.DataFrame:
        """A contingency table in long form, as as.data.frame gives it: the first factor varies fastest."""
        levels = [self._dimnames(axis) for axis in range(len(self.texts("dim")))]
        names = self.attributes["dimnames"].texts("names") or [""] * len(levels)
        cells = list(zip(*product(*reversed(levels)), strict=True))[::-1]
        factors = {name or f"Var{j + 1}": pd.Categorical(cells[j], levels[j]) for j, name in enumerate(names)}
        return pd.DataFrame({**factors, "Freq": self.values()})
