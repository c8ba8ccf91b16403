"""CSV files as spreadsheets and people write them."""

import csv
import re
from collections.abc import Sequence

import numpy as np

from dscgen.support.arrays import Floats
from dscgen.support.errors import InputError, brief

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# A spreadsheet's error, such as #N/A, is no comment.
_SKIPPED = re.compile(r"""[\s,;"]*$|[ "]*(sep=|#(?![A-Z#][^\s,;]*[,;\t]\s*"?[-+.\d#]))""")


class CsvTable:
    """The `header`, if any, and rows of `width` cells, of which only those used must be numbers."""

    def __init__(self, text: str) -> None:
        numbered = enumerate(text.split("\n"), 1)
        lines = {number: line.rstrip() for number, line in numbered if not _SKIPPED.match(line)}
        if not lines:
            raise InputError("the file is empty. Give it rows of two numbers.")
        self._delimiter = _delimiter(lines[max(lines)])
        self._rows = {number: self._cells(line) for number, line in lines.items()}
        self.header: list[str] = []
        for number, row in list(self._rows.items()):  # titles, then headings
            if re.match(r"[-+.,#\d]", row[0]) or any(map(_NUMBER.fullmatch, row)):
                break
            self.header = self._rows.pop(number)
        if not self._rows:
            raise InputError("there are no numbers in it. Give it rows of two, parted by , or ;.")
        self.width = max(map(len, self._rows.values()))
        for number, row in self._rows.items():
            # A stray comma shifts the columns, unless a heading shows that a note was left out.
            if len(row) < self.width != len(self.header):
                raise InputError(f"line {number} has {len(row)} entries, and others {self.width}.")
            row += [""] * (self.width - len(row))

    def _cells(self, line: str) -> list[str]:
        reader = csv.reader([line.strip(" ")], delimiter=self._delimiter, skipinitialspace=True)
        try:
            cells = [cell.strip().replace("\N{MINUS SIGN}", "-") for cell in next(reader)]
        except csv.Error as error:
            raise InputError(f"this is not a CSV file ({error}). Save it as CSV.") from None
        while cells[1:] and not cells[-1]:
            cells.pop()
        return cells

    def numbers(self, columns: Sequence[int]) -> Floats:
        """`[row, column]`."""
        cells = [(line, row[k]) for line, row in self._rows.items() for k in columns]
        commas = [cell for _, cell in cells if "," in cell]
        # 1,200 is 1.2 only where nothing suggests that it is 1200.
        decimal_comma = not any("." in cell for _, cell in cells) and (
            self._delimiter == ";" or not all(map(_MAYBE_THOUSANDS.fullmatch, commas))
        )
        for line, cell in cells:
            if not _NUMBER.fullmatch(cell) or ("," in cell and not decimal_comma):
                raise InputError(
                    f"line {line}: cannot read {brief(cell)} as a number. Write numbers like "
                    "1234.5, with one kind of decimal mark and no unit or thousands separator."
                )
        return np.reshape([float(cell.replace(",", ".")) for _, cell in cells], (-1, len(columns)))


def _delimiter(line: str) -> str:
    return next((mark for mark in ";\t," if mark in line), " ")
