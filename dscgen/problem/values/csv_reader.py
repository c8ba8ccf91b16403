"""CSV files as spreadsheets, simulators and people write them."""

import csv
import re
from collections.abc import Sequence

import numpy as np

from dscgen.support.arrays import Floats
from dscgen.support.errors import InputError, brief

Row = list[str]

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# What stands in a row of data in place of a number: a slip of the finger, or a missing value.
_SPOILT = re.compile(
    r"[-+(\[<>~=$€£'.,\s]*\d|#|(nan?|n/a|[-+]?inf\w*|null|none|[OolI][.,\d]+)$|O$", re.I
)
_BLANK = re.compile(r"""[\s,;|"]*$|[ "]*sep=""")
# A spreadsheet's error, such as #N/A, is no comment.
_COMMENT = re.compile(r"""[ "]*(%|//|#(?![A-Z#][^\s,;]*[,;\t]\s*"?[-+.\d#]))""")
_DELIMITERS = ";\t|, "


class CsvTable:
    """Rows of `width` cells, of which only those that are used must be numbers.

    Attributes:
        headings: The rows above the data that may name its columns, the nearest first.
        warnings: What was read in one way but may be meant in another.
    """

    def __init__(self, text: str) -> None:
        numbered = enumerate(text.replace("\N{MINUS SIGN}", "-").split("\n"), 1)
        filled = {number: line.rstrip() for number, line in numbered if not _BLANK.match(line)}
        lines = {number: line for number, line in filled.items() if not _COMMENT.match(line)}
        if not lines:
            raise InputError("the file is empty. Give it rows of two numbers.")
        self.warnings: list[str] = []
        self._delimiter = _delimiter(list(lines.values()))
        self._rows = {number: _cells(line, self._delimiter) for number, line in lines.items()}
        above = self._take_titles()
        if not self._rows:
            raise InputError("there are no numbers in it. Give it rows of two, parted by , or ;.")
        self._take_footer()
        self.width = max(map(len, self._rows.values()))
        self.headings = [row for row in above[::-1] if len(row) > 1]
        if not self.headings:  # simulators put them into the last comment
            comments = [line for number, line in filled.items() if number < min(self._rows)]
            named = (self._in_comment(line) for line in comments[-1:])
            self.headings = [row for row in named if len(row) == self.width]
        for number, row in self._rows.items():
            # A stray comma shifts the columns, unless a heading shows that a note was left out.
            if len(row) < self.width and self.width not in map(len, self.headings):
                raise InputError(
                    f"line {number} has {len(row)} entries, and others {self.width}. Give each "
                    "row as many, and write numbers without thousands separators."
                )
            row += [""] * (self.width - len(row))

    def _take_titles(self) -> list[Row]:
        """Takes out the titles, headings and units above the first row of data."""
        numbers, rows = list(self._rows), list(self._rows.values())
        kinds = [[bool(_NUMBER.fullmatch(cell)) for cell in row] for row in rows]
        # Numeric headings differ from the row below in where they have text.
        is_data = (
            sum(kind) > 1 and (all(kind[:2]) or (kind[0] == below[0] and sum(below) > 1))
            for kind, below in zip(kinds, [*kinds[1:], kinds[-1]], strict=True)
        )
        first = next((k for k, found in enumerate(is_data) if found), len(rows))
        while first and self._is_spoilt(rows[first - 1], rows[first:]):
            first -= 1
        has_words = [len(kind) > 1 and not any(kind) for kind in kinds[:first]]
        if first and any(has_words[:-1]) and any(map(_is_quantity, rows[first - 1])):
            self._skip(numbers[first - 1], "a heading")
        return [self._rows.pop(number) for number in numbers[:first]]

    def _is_spoilt(self, row: Row, below: list[Row]) -> bool:
        """Whether a row just above the data is itself data, with a fault."""
        if len(row) == 1:
            return bool(_NUMBER.fullmatch(row[0]))
        if below and len(row) != len(below[0]) and not _NUMBER.fullmatch(row[0]):
            return False
        if self._delimiter == " " and len(row) > 2 and not any(map(_SPOILT.match, row[1:])):
            return False  # a title that starts with a number
        if row[0] in ("", "-"):
            return len(row) == 2 and _is_quantity(row[1])
        return bool(_SPOILT.match(row[0])) and not re.match(r"1/\D|\d+(st|nd|rd|th)\b", row[0])

    def _take_footer(self) -> None:
        while len(self._rows) > 1 and not _SPOILT.match((row := self._rows[max(self._rows)])[0]):
            if sum(bool(_NUMBER.fullmatch(cell)) for cell in row) > 1 or not row[0]:
                return
            self._skip(max(self._rows), "a note below the table")
            self._rows.popitem()

    def _skip(self, number: int, meaning: str) -> None:
        text = self._delimiter.join(self._rows[number])
        self.warnings.append(f"line {number}, {brief(text)}, is taken as {meaning}, not as a row.")

    def _in_comment(self, line: str) -> Row:
        text = line.lstrip(' "#%/')
        spaced = re.split(r"\s{2,}", text)
        return spaced if len(spaced) == self.width else _cells(text, self._delimiter)

    def numbers(self, columns: Sequence[int]) -> Floats:
        """Reads these columns, as `[row, column]`.

        Raises:
            InputError: If a cell is not a number, or its decimal mark is in doubt.
        """
        cells = [(line, row[k]) for line, row in self._rows.items() for k in columns]
        marked = [(line, cell) for line, cell in cells if "," in cell or "." in cell]
        is_unclear = bool(marked) and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in marked)
        # 1,200 is 1.2 only where nothing suggests that it is 1200.
        decimal_comma = not any("." in cell for _, cell in marked) and (
            self._delimiter == ";" or not is_unclear
        )
        for line, cell in cells:
            if not _NUMBER.fullmatch(cell) or ("," in cell and not decimal_comma):
                raise InputError(
                    f"line {line}: cannot read {brief(cell)} as a number. Write numbers like "
                    "1234.5, with one kind of decimal mark and no unit or thousands separator."
                )
        # Where commas part the cells, the point is the decimal mark.
        if is_unclear and self._delimiter != ",":
            line, cell = marked[0]
            self.warnings.append(
                f"line {line}: {cell} is read as {_value(cell):g}, but may hold a thousands "
                "separator. If so, save the numbers without it. If not, add a digit to one."
            )
        return np.reshape([_value(cell) for _, cell in cells], (-1, len(columns)))


def _value(cell: str) -> float:
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def _is_quantity(cell: str) -> bool:
    """Whether it is a number, but for the 1 that stands for no unit."""
    return cell != "1" and bool(_NUMBER.fullmatch(cell))


def _cells(line: str, delimiter: str) -> Row:
    reader = csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
    try:
        cells = [cell.strip() for cell in next(reader)] or [""]
    except csv.Error as error:
        raise InputError(f"this is not a CSV file ({error}). Save it as CSV.") from None
    while cells[1:] and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: list[str]) -> str:
    """The first mark that parts the last row of data into two or more numbers."""
    for line in reversed(lines):
        for mark in (mark for mark in _DELIMITERS if mark in line):
            if sum(bool(_NUMBER.fullmatch(cell)) for cell in _cells(line, mark)) > 1:
                return mark
    return next((mark for mark in _DELIMITERS if mark in lines[-1]), " ")
