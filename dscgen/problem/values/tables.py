"""Values given as tables, in the case itself or in a CSV file."""

import re
import warnings
from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any

import numpy as np

from dscgen.problem.values.csv_reader import CsvTable
from dscgen.problem.values.formula import Formula, apply
from dscgen.problem.values.parser import parse
from dscgen.support.arrays import Floats
from dscgen.support.errors import DscgenWarning, InputError, brief, inside, require_known
from dscgen.support.text import read_text

MAX_ROWS = 10_000  # a kernel holds the rows among its scalars

_UNIT = re.compile(r"\s*[(\[].*|\s+(/|in\s).*")  # after the name in a heading


def table_formula(entry: Mapping[str, Any], names: Collection[str]) -> Formula:
    """Makes a formula that interpolates linearly. Two rows with one argument are a jump.

    Args:
        entry: `table` is rows or the path of a CSV file, and `of` the expression that their
            first column stands for. `column` and `factor` are optional.
        names: The variables that the expressions may use.

    Raises:
        InputError: If the rows cannot be read, or are out of order.
    """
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
            pairs = _ascending(sheet.numbers(_columns(entry, sheet.headings, sheet.width)))
        for warning in sheet.warnings:
            warnings.warn(f"{source}: {warning}", DscgenWarning, stacklevel=2)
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


def _columns(entry: Mapping[str, Any], headings: list[list[str]], width: int) -> list[int]:
    """Where the arguments and the values are."""
    if width < 2:
        raise InputError("a table needs at least two columns.")
    rows = [row[:width] for row in headings if len(row) >= width][:3] or headings[:1]
    places: dict[str, int] = {}
    for name, k in ((name, k) for row in rows for k, name in enumerate(row[:width]) if name):
        places.setdefault(name, k)
    known = {_UNIT.sub("", name): k for name, k in reversed(places.items())} | places
    first, column = known.get(entry["of"], 0), entry.get("column")
    if type(column) is int and column > width and str(column) in known:
        column = str(column)
    if isinstance(column, str):
        if column not in known:
            require_known("column", [column], places)
        column = known[column] + 1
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
    steps = direction * np.diff(pairs[:, 0])
    if len(bad := np.flatnonzero(steps < 0)):
        raise InputError(
            f"a table's rows must be in order, but {pairs[bad[0] + 1, 0]:g} follows "
            f"{pairs[bad[0], 0]:g}. Sort the rows."
        )
    if not steps.any():
        raise InputError(f"all rows of the table are at {pairs[0, 0]:g}. Add one at another place.")
    pairs = pairs[np.append(True, np.diff(pairs, axis=0).any(axis=1))]  # a row given twice
    if len(bad := np.flatnonzero(pairs[2:, 0] == pairs[:-2, 0])):
        raise InputError(
            f"the table has three values at {pairs[bad[0], 0]:g}. A jump takes two rows: the "
            "values before and after it."
        )
    return pairs[::direction]
