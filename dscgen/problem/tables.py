"""Values given as tables, in the case itself or in a CSV file."""

import csv
import re
from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any

import numpy as np

from dscgen.errors import InputError
from dscgen.mesh.geometry import Floats
from dscgen.problem.formula import Formula, apply
from dscgen.problem.messages import brief, inside, require_known
from dscgen.problem.parser import parse
from dscgen.text import read_text

MAX_ROWS = 10_000

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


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
            pairs = _pairs(*_read_csv(text), entry.get("column"))
    else:
        pairs = _pairs([], _as_rows(source), entry.get("column"))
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


def _pairs(header: list[str], rows: Floats, column: Any) -> Floats:
    count, width = rows.shape
    if not 2 <= count <= MAX_ROWS or width < 2:
        raise InputError(
            f"a table needs 2 to {MAX_ROWS:,} rows and at least 2 columns, "
            f"not {count:,} and {width}."
        )
    if isinstance(column, str):
        require_known("column", [column], header[1:width])
        column = header.index(column, 1) + 1
    elif column is None and width == 2:
        column = 2
    elif type(column) is not int or not 2 <= column <= width:
        raise InputError(
            f"the table has {width} columns. Choose that of the values with `column`, "
            f"by its heading or a number from 2 to {width}."
        )
    pairs = rows[:, [0, column - 1]]
    if len(bad := np.flatnonzero(~np.isfinite(pairs).all(axis=1))):
        raise InputError(f"row {bad[0] + 1} of the table is not finite. Correct or remove it.")
    direction = 1 if pairs[-1, 0] >= pairs[0, 0] else -1
    if len(bad := np.flatnonzero(direction * np.diff(pairs[:, 0]) <= 0)):
        raise InputError(
            f"a table's first column must be in order with no repeats, but "
            f"{pairs[bad[0] + 1, 0]:g} follows {pairs[bad[0], 0]:g}. Sort the rows."
        )
    return pairs[::direction]


def _read_csv(text: str) -> tuple[list[str], Floats]:
    """The headings, if any, and the numbers."""
    lines = {
        number: line.rstrip()
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip().strip(',;"\t ') and not line.lstrip(' "').startswith(("#", "sep="))
    }
    if not lines:
        raise InputError("the file is empty. Give it rows of two numbers.")
    delimiter = _delimiter(lines[max(lines)])
    try:
        rows = {number: _cells(line, delimiter) for number, line in lines.items()}
    except csv.Error as error:
        raise InputError(f"this is not a CSV file ({error}). Save it as CSV.") from None
    header: list[str] = []
    for number, row in list(rows.items()):  # titles, then headings
        if re.match(r"[-+.,\d]", row[0]) or any(map(_NUMBER.fullmatch, row)):
            break
        header = rows.pop(number)
    if not rows:
        raise InputError("there are no numbers in it. Give it rows of two, parted by , or ;.")
    width = len(next(iter(rows.values())))
    cells = [cell for row in rows.values() for cell in row]
    commas = [cell for cell in cells if "," in cell]
    # 1,200 is 1.2 only where nothing suggests that it is 1200.
    decimal_comma = not any("." in cell for cell in cells) and (
        delimiter == ";" or not all(map(_MAYBE_THOUSANDS.fullmatch, commas))
    )
    for number, row in rows.items():
        if len(row) != width:
            raise InputError(f"line {number} has {len(row)} entries, but the first has {width}.")
        for cell in row:
            if not _NUMBER.fullmatch(cell) or ("," in cell and not decimal_comma):
                raise InputError(
                    f"line {number}: cannot read {brief(cell)} as a number. "
                    "Write it like 1234.5, with no unit or thousands separator."
                )
    return header, np.array([float(cell.replace(",", ".")) for cell in cells]).reshape(-1, width)


def _delimiter(line: str) -> str:
    if len(words := line.split()) > 1 and all(map(_NUMBER.fullmatch, words)) and "," not in line:
        return "\t" if "\t" in line else " "
    return next((mark for mark in ";\t," if mark in line), " ")


def _cells(line: str, delimiter: str) -> list[str]:
    row = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip().replace("\N{MINUS SIGN}", "-") for cell in row]
    while cells[1:] and not cells[-1]:
        cells.pop()
    return cells
