"""Tables in R's .rds and .RData files. Only the wanted table is converted."""

from __future__ import annotations

import codecs
import math
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from glmr.errors import GlmrError, listing, warn
from glmr.readers.failures import check_size
from glmr.readers.options import Options
from glmr.readers.r.parser import Contents, Type, UnknownTypeError, parse
from glmr.readers.r.vectors import RObject, text_of
from glmr.readers.stored_columns import check_distinct, choose_table

_Columns = list[tuple[str, "pd.Series[Any]"]]
_SAVE_ALONE = "In R, save the table by itself with saveRDS."


def read_r(content: bytes, options: Options, file: str) -> pd.DataFrame:
    """The one table in the file, or the one that `options` names."""
    try:
        contents = parse(content)
    except UnknownTypeError as error:
        raise GlmrError(f"{file} has {error}, which glmr cannot read. {_SAVE_ALONE}") from None
    encoding = options.encoding or _native_encoding(contents)
    objects = {text_of(name, encoding) or "": RObject(node, encoding) for name, node in contents.objects}
    if "" in objects:  # an .rds file
        saved = objects[""]
        if _is_table(saved):
            options.refuse(["name"], f"{file}, which holds one table without a name")
            return _frame(saved, file)
        objects = _list_elements(saved)

    tables = [name for name, item in objects.items() if _is_table(item)]
    if contents.unread:
        problem = f"{file} has {contents.unread}, which glmr cannot read, nor what follows it."
        if not tables or options.name not in (None, *tables):
            raise GlmrError(f"{problem} {_SAVE_ALONE}")
        if options.name is None:
            warn(f"{problem} The tables before it are {listing(tables)}.")
    if not tables:
        others = f", only {listing(objects)}" if objects else ""
        raise GlmrError(
            f"{file} holds no data frame, matrix or table{others}. In R, make one with as.data.frame."
        )
    return _frame(objects[choose_table(tables, options.name, file)], file)


def _list_elements(saved: RObject) -> dict[str, RObject]:
    """The elements of a list by name. One without a name of its own goes by its position, such as "[[2]]"."""
    names = saved.attribute("names").labels() or [""] * len(saved.items())
    elements = {}
    for index, element in enumerate(saved.items()):
        name = names[index]
        if not name or name in elements:
            name = f"[[{index + 1}]]"
        elements[name] = element
    return elements


def _native_encoding(contents: Contents) -> str:
    """The encoding of the R that wrote the file. In the C locale R says ASCII, and passes UTF-8 through."""
    try:
        name = codecs.lookup(contents.encoding).name
    except LookupError:
        return "utf-8"
    return "utf-8" if name == "ascii" else name


def _is_table(item: RObject) -> bool:
    """True for a data frame, a matrix or a contingency table."""
    if item.type == Type.LIST:
        return "data.frame" in item.classes
    return item.has("dim") and item.is_vector and (len(item.shape) == 2 or "table" in item.classes)


def _frame(table: RObject, file: str) -> pd.DataFrame:
    """A data frame, a matrix or a contingency table as a pandas frame, with its row names."""
    if table.type == Type.LIST:
        n_rows = _row_count(table)
        labels = table.attribute("row.names")
    elif "table" in table.classes or "ftable" in table.classes:
        return _long_form(table, file)
    else:
        n_rows = table.shape[0]
        labels = _dimnames(table, 0)
    has_labels = labels.is_vector and labels.length == n_rows
    n_cells = _cell_count(table)
    if has_labels:
        n_cells += labels.n_cells
    check_size(n_cells, file)

    columns = _columns(table, "")
    check_distinct([name for name, _ in columns], file)
    for name, values in columns:
        if len(values) != n_rows:
            raise GlmrError(
                f"Column {name!r} of {file} has {len(values):,} values, but the table has {n_rows:,} rows. "
                "In R, make the table anew with data.frame()."
            )
    frame = pd.DataFrame(dict(columns), index=pd.RangeIndex(n_rows))
    if has_labels:
        row_names = labels.stored()
        if not row_names.hasnans:
            frame.index = pd.Index(row_names)
    return frame


def _row_count(frame: RObject) -> int:
    """The number of rows of a data frame."""
    labels = frame.attribute("row.names")
    if labels.type == Type.INTEGER and labels.length == 2:
        first, second = labels.stored()
        if pd.isna(first):  # R stores the labels 1 to n as NA and -n
            return abs(int(second))
    if labels.length or not frame.length:
        return labels.length
    # A list that was merely given the class has no row names.
    first_column = frame.items()[0]
    if first_column.shape:
        return first_column.shape[0]
    return first_column.length


def _cell_count(item: RObject) -> int:
    """The size of a table in cells of eight bytes, found without expanding it."""
    if "data.frame" in item.classes:
        return sum(map(_cell_count, item.items()))
    return item.n_cells


def _columns(item: RObject, name: str) -> _Columns:
    """A vector as one column, and a matrix or a data frame as several, named as write.csv names them."""
    prefix = f"{name}." if name else ""
    if item.type == Type.LIST and "data.frame" in item.classes:
        names = item.attribute("names").labels() or [""] * item.length
        columns = []
        for j, (column_name, column) in enumerate(zip(names, item.items(), strict=True)):
            columns += _columns(column, prefix + (column_name or f"V{j + 1}"))
        return columns
    shape = item.shape
    if not item.is_vector or len(shape) > 2:
        warn(f"Column {name!r} was left out. In R, make it numbers, text, a Date or a POSIXct.")
        return []
    values = item.values(name)
    if item.has("contrasts") and "factor" in item.classes:
        _warn_of_contrasts(item, name)
    if len(shape) != 2 or (name and shape[1] == 1):
        return [(name, values)]

    n_rows, n_columns = shape
    names = _dimnames(item, 1).labels() or [""] * n_columns
    columns = []
    for j, column_name in enumerate(names):
        default_name = str(j + 1) if name else f"V{j + 1}"
        part = values.iloc[j * n_rows : (j + 1) * n_rows]  # R stores a matrix by columns.
        columns.append((prefix + (column_name or default_name), part.reset_index(drop=True)))
    return columns


def _warn_of_contrasts(factor: RObject, name: str) -> None:
    """Say how to pass the contrasts that R keeps with a factor, since a pandas column cannot hold them."""
    contrasts = factor.attribute("contrasts")
    default = "contr.poly" if "ordered" in factor.classes else "contr.treatment"
    argument = "matrix"  # stands for one that is sparse, or too long to quote
    if contrasts.type == Type.CHARACTER:
        argument = f'"{contrasts.labels()[0]}"'
    elif contrasts.is_vector and len(contrasts.shape) == 2:
        matrix = contrasts.stored().to_numpy(float).reshape(contrasts.shape, order="F")
        coding = _coding_name(matrix)
        if coding:
            argument = f'"{coding}"'
        elif matrix.size <= 60:
            argument = str(matrix.tolist()).replace(".0,", ",").replace(".0]", "]")
    if argument == f'"{default}"':
        return
    warn(
        f"In R, factor {name!r} has contrasts of its own, which a data frame cannot hold. "
        f'For the same coefficients, fit with contrasts={{"{name}": {argument}}}.'
    )


def _coding_name(matrix: np.ndarray[Any, Any]) -> str:
    """The function of R that gives this contrast matrix (levels, columns); empty if there is none."""
    n_levels, n_columns = matrix.shape
    if n_columns != n_levels - 1:
        return ""
    identity = np.eye(n_levels)
    helmert = np.diag(np.arange(n_levels)) - np.triu(np.ones((n_levels, n_levels)), 1)
    # Orthonormal polynomials in equally spaced scores, each with a positive leading coefficient.
    scores = np.linspace(-1, 1, n_levels)
    Q, R = np.linalg.qr(np.polynomial.legendre.legvander(scores, n_columns))
    polynomials = Q * np.sign(np.diag(R))
    codings = {
        "contr.treatment": identity[:, 1:],
        "contr.SAS": identity[:, :-1],
        "contr.sum": identity[:, :-1] - identity[:, -1:],
        "contr.helmert": helmert[:, 1:],
        "contr.poly": polynomials[:, 1:],
    }
    return next((name for name, coding in codings.items() if np.allclose(matrix, coding)), "")


def _dimnames(array: RObject, axis: int) -> RObject:
    """The labels along one axis, or NULL."""
    dimnames = array.attribute("dimnames")
    return dimnames.items()[axis] if dimnames.length else dimnames


def _long_form(table: RObject, file: str) -> pd.DataFrame:
    """A contingency table as as.data.frame gives it: a row for each cell, the first factor varying fastest."""
    is_flat = "ftable" in table.classes
    attributes = ["row.vars", "col.vars"] if is_flat else ["dimnames"]
    margins: list[RObject] = []  # each factor's levels
    names: list[str] = []
    for attribute in attributes:
        margins += table.attribute(attribute).items()
        names += table.attribute(attribute).attribute("names").labels()
    shape = [margin.length for margin in margins] if is_flat else table.shape
    names = names or [""] * len(shape)
    check_size(table.length * (1 + len(shape)), file)

    counts = table.stored().to_numpy()
    if is_flat:
        # Along the rows of a flat table, and along its columns, the last factor varies fastest.
        flat_table = counts.reshape(table.shape, order="F")
        counts = flat_table.reshape(shape).ravel(order="F")
    columns: _Columns = []
    for axis, n_levels in enumerate(shape):
        if margins and margins[axis].length:
            labels = margins[axis].stored()
        else:  # R calls the levels A to Z, then A1 to Z1, and so on.
            labels = pd.Series([ascii_uppercase[i % 26] + str(i // 26 or "") for i in range(n_levels)])
        codes, levels = pd.factorize(labels)
        run_length = math.prod(shape[:axis])
        indices = np.arange(len(counts)) // run_length % n_levels
        factor = pd.Categorical.from_codes(codes[indices], dtype=pd.CategoricalDtype(levels))
        columns.append((names[axis] or f"Var{axis + 1}", pd.Series(factor)))
    columns.append(("Freq", pd.Series(counts)))
    check_distinct([name for name, _ in columns], file)
    return pd.DataFrame(dict(columns))
