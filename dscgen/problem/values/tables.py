"""Values given as tables, in the case itself or in a CSV file."""

from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any

import numpy as np

from dscgen.problem.values.csv_reader import CsvTable
from dscgen.problem.values.formula import Formula, apply
from dscgen.problem.values.parser import parse
from dscgen.support.arrays import Floats
from dscgen.support.errors import InputError, brief, inside, require_known
from dscgen.support.text import read_text

MAX_ROWS = 10_000


def table_formula(entry: Mapping[str, Any], names: Collection[str]) -> Formula:
    """From `{table = rows or a path, of = expression}`, with optional `column` and `factor`."""
    require_known("key", entry, ["table", "of", "column", "factor"])
    if "table" not in entry or not isinstance(entry.get("of"), str):
        raise InputError(
            "a table needs its rows and what their first column is, as in "
            '{ table = [[0, 1], [10, 2]], of = "t" } or { table = "file.csv", of = "x" }.'
        )
    source, argument = entry["table"], parse(entry["of"], names)
    if argument.is_complex:
        raise InputError("a table's `of` must be real. Use real(), imag() or abs().")
    if isinstance(source, str | PathLike):
        text = read_text(source)
        with inside(source):
            sheet = CsvTable(text)
            pairs = _ascending(sheet.numbers(_columns(entry, sheet.header, sheet.width)))
    else:
        rows = _as_rows(source)
        pairs = _ascending(rows[:, _columns(entry, [], rows.shape[1])])
    table = Formula("table", (argument,), tuple(pairs.T.ravel().tolist()))
    return apply("mul", parse(str(entry["factor"]), names), table) if "factor" in entry else table


def _as_rows(source: Any) -> Floats:
    try:
        rows = np.array(source)
    except ValueError:
        rows = np.empty(0)
    if rows.ndim != 2 or rows.dtype.kind not in "iuf":
        raise InputError(
            f"a table is rows of real numbers, such as [[0, 1], [10, 2]], not {brief(source)}."
        )
    return rows.astype(float)


def _columns(entry: Mapping[str, Any], header: list[str], width: int) -> list[int]:
    """Where the arguments and the values are."""
    if width < 2:
        raise InputError("a table needs at least two columns.")
    headings, column = header[:width], entry.get("column")
    first = headings.index(entry["of"]) if entry["of"] in headings else 0
    if isinstance(column, str):
        require_known("column", [column], headings)
        column = headings.index(column) + 1
    elif column is None and width == 2:
        column = 2 - first
    if type(column) is not int or not 1 <= column <= width or column == first + 1:
        raise InputError(
            f"the table has {width} columns, of which number {first + 1} is {entry['of']}. "
            "Choose another for the values with `column`, by its heading or number."
        )
    return [first, column - 1]


def _ascending(pairs: Floats) -> Floats:
    if not 2 <= len(pairs) <= MAX_ROWS:
        raise InputError(f"a table needs 2 to {MAX_ROWS:,} rows, not {len(pairs):,}.")
    if len(bad := np.flatnonzero(~np.isfinite(pairs).all(axis=1))):
        raise InputError(f"row {bad[0] + 1} of the table is not finite. Correct or remove it.")
    direction = 1 if pairs[-1, 0] >= pairs[0, 0] else -1
    if len(bad := np.flatnonzero(direction * np.diff(pairs[:, 0]) <= 0)):
        raise InputError(
            f"a table's rows must be in order with no repeats, but "
            f"{pairs[bad[0] + 1, 0]:g} follows {pairs[bad[0], 0]:g}. Sort the rows."
        )
    return pairs[::direction]
