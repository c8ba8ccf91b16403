"""The syntax of an Abaqus input file: keyword lines, each with its lines of data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.io.abaqus_keywords import READ, spelt_out
from dscgen.mesh.io.contents import rows_at
from dscgen.mesh.io.stream import Stream, damaged, included, load, parse
from dscgen.mesh.shapes import Shape
from dscgen.support.arrays import Floats, Integers
from dscgen.support.errors import InputError
from dscgen.support.text import decode

# A keyword line goes on after a comma only if parameters follow, as writers leave stray commas.
_KEYWORD = re.compile(
    rb"\*(?:\*[^\n]*|((?:,[ \t\r]*\n(?=[ \t]*(?:[a-z][\w ]*=|(?:generate|internal|unsorted)\b))"
    rb"|[^\n])*))\n?",
    re.I,
)
_UCD = re.compile(rb"(?:\s*#.*\n)*\s*\d+(?:[ \t]+\d+){4}\s")
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_BLANK = re.compile(rb",[ \t]*,")
_PLAIN = bytes.maketrans(b",Dd", b" ee")

_SOLIDS = dict.fromkeys((8, 20, 27), Shape.HEXAHEDRON) | dict.fromkeys((4, 10), Shape.TETRAHEDRON)
_SOLIDS |= dict.fromkeys((6, 15, 18), Shape.WEDGE) | dict.fromkeys((5, 13, 14), Shape.PYRAMID)
_SURFACES = dict.fromkeys((4, 8, 9), Shape.QUADRILATERAL) | dict.fromkeys((3, 6), Shape.TRIANGLE)
_FAMILIES = (
    (r"(?:\w*C3D|COH3D|GK3D|[FQ]3D|SC|CSS)(\d+)", _SOLIDS),
    (r"(?:CP[ES]G?|\w*C2D|\w*CG?AX|COH2D|COHAX|D?S|STRI|\w*M3D|R3D)(\d)", _SURFACES),
    (r"(?:T[23]D|R2D|DC1D)(\d)", dict.fromkeys((2, 3), Shape.LINE)),
    (r"B[23]([12])", dict.fromkeys((1, 2), Shape.LINE)),
)


@dataclass
class Card:
    """A keyword line with its data. `keyword` and the keys of `options` are spelt out."""

    keyword: str
    title: str
    """The keyword as the file has it."""
    options: dict[str, str]
    data: bytes
    line: int

    def fault(self, cause: str) -> InputError:
        return damaged(f"in *{self.title} at line {self.line}, {cause}")

    def refusal(self, cause: str) -> InputError:
        return InputError(
            f"in *{self.title} at line {self.line}, {cause}. Correct that, or export the whole "
            "mesh into one file."
        )

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise self.refusal(f"the parameter {name} is missing")
        return self.options[name]

    def real(self, field: str) -> float:
        try:
            return float(field.upper().replace("D", "E") or 0)
        except ValueError:
            raise self.refusal(f"{field[:30]!r} stands where a number should be") from None

    def rows(self) -> list[list[str]]:
        lines = (line for line in decode(self.data).splitlines() if line.strip())
        return [[field.strip(' \t"') for field in line.split(",")] for line in lines]

    def _numbers(self, dtype: type) -> NDArray[Any]:
        if b"<" in self.data:
            raise self.refusal("numbers are given by *PARAMETER, which is not followed")
        return Stream(self.data.translate(_PLAIN), self.line + 1).text_until(len(self.data), dtype)

    def nodes(self) -> Floats:
        """`[node]`: its label and three coordinates, of which blank ones are 0."""
        values, text = self._numbers(np.float64), self.data.strip()
        count = text.count(b"\n") + 1
        if (
            len(values) == 4 * count
            and text.count(b",") in (0, 3 * count, 4 * count)
            and not _BLANK.search(text)
        ):
            return values.reshape(count, 4)
        first = text.partition(b"\n")[0]
        if len(values) == 3 * count and text.count(b",") == 2 * count == first.count(b",") * count:
            return np.pad(values.reshape(count, 3), ((0, 0), (0, 1)))
        lines = (line for line in text.replace(b"D", b"e").lower().splitlines() if line.strip())
        fields = (field for line in lines for field in (line + b",,,").split(b",")[:4])
        return np.fromiter((float(field.strip() or 0) for field in fields), float).reshape(-1, 4)

    def elements(self, notes: list[str]) -> tuple[Shape, Integers] | None:
        """The shape, and `[element]`: its label and nodes. None for springs, masses and such."""
        kind = self.option("TYPE").upper().replace(" ", "")
        for pattern, shapes in _FAMILIES:
            if (match := re.match(pattern, kind)) and int(match[1]) in shapes:
                shape, width = shapes[int(match[1])], int(match[1]) + kind.startswith("B")
                rows, has_surplus = self._element_rows(1 + width, kind)
                if has_surplus and shape is not Shape.LINE:  # a beam's last node only orients it
                    notes.append(
                        f"some {kind} elements list more than {width} nodes: only those count."
                    )
                has_middle = shape is Shape.LINE and width == 3
                return shape, rows[:, [0, 1, 3, 2]] if has_middle else rows
        return None

    def _element_rows(self, width: int, kind: str) -> tuple[Integers, bool]:
        """Parts the numbers into elements.

        Each element starts a line. Also says whether any had further entries that are not 0.
        """
        values = self._numbers(np.int64)
        text = np.frombuffer(self.data + b"\n", np.uint8)
        is_digit = (text >= ord("0")) & (text <= ord("9"))
        ends = np.flatnonzero(is_digit[:-1] > is_digit[1:])
        reached = ends.searchsorted(np.flatnonzero(text == ord("\n")))  # entries, up to each line
        if np.isin(np.arange(width, len(values) + width, width), reached).all():
            return values.reshape(-1, width), False
        starts, start, is_whole = [], 0, True
        for line, stop in zip(self.data.split(b"\n"), reached.tolist(), strict=True):
            if stop - start == width or (stop - start > width and is_whole):
                starts.append(start)
                start, is_whole = stop, True
            elif stop > start and line.strip():
                is_whole &= line.rstrip().endswith(b",")
        if start < len(values):
            raise self.fault(f"not every element has the {width - 1} nodes of a {kind}")
        rows = rows_at(values, np.array(starts), width)
        return rows, bool(np.count_nonzero(rows) < np.count_nonzero(values))

    def ranges(self) -> Iterator[tuple[int, int, int]]:
        """The first, the last and the step of each line of a set with GENERATE."""
        for row in self.rows():
            first, last, step = (int(self.real(field)) for field in (*row, "", "")[:3])
            if step < 0 or (last or first) < first:
                raise self.refusal(f"the range from {first} to {last} does not rise")
            yield first, last or first, step or 1

    def members(self) -> tuple[Integers, list[str]]:
        """The labels and the names in a set."""
        if (labels := parse(self.data.replace(b",", b" "), np.int64)) is not None:
            return labels, []
        fields = [field for row in self.rows() for field in row if field]
        labels = np.array([int(field) for field in fields if field.isdigit()], dtype=np.int64)
        return labels, [field for field in fields if not field.isdigit()]


def read_cards(path: Path) -> list[Card]:
    """Reads the keyword lines of a file and of those that it includes, with their data."""
    cards: list[Card] = []
    parts: list[list[bytes]] = []
    for item in _items((path,)):
        if isinstance(item, Card):
            cards.append(item)
            parts.append([])
        elif parts and item:
            parts[-1].append(item)
    if not cards:
        is_ucd = _UCD.match(load(path), 0, 4096)
        raise InputError(
            "this is not an Abaqus file: no line of it starts with a keyword. "
            + ("It is in AVS's UCD format, as deal.II uses it. " if is_ucd else "")
            + "Convert it to another format, for example with ParaView."
        )
    for card, data in zip(cards, parts, strict=True):
        card.data = b"".join(data)
    return cards


def _card(text: str, line: int) -> Card:
    """Parses a keyword line, on which blanks do not count and words may be cut short."""
    title, *fields = _FIELD.findall(text) or [""]
    keyword, options = spelt_out("".join(title.upper().split())), {}
    for key, _, value in (field.partition("=") for field in fields if field.strip()):
        word = spelt_out("".join(key.upper().split()), READ.get(keyword, "").split())
        options[word] = value.strip().strip('"')
    return Card(keyword, " ".join(title.upper().split())[:40], options, b"", line)


def _items(paths: tuple[Path, ...]) -> Iterator[Card | bytes]:
    """Keyword lines and the data between them, without comments and with included files."""
    data, position, line = load(paths[-1]), 0, 1
    for match in _KEYWORD.finditer(data):
        if data[data.rfind(b"\n", 0, match.start()) + 1 : match.start()].strip():
            continue
        yield data[position : match.start()]
        line += data.count(b"\n", position, match.start())
        if match[1]:
            card = _card(decode(match[1]), line)
            if card.keyword != "INCLUDE":
                yield card
            if card.keyword == "INCLUDE" or ("INPUT" in card.options and card.keyword in READ):
                yield from _items((*paths, included(card.option("INPUT"), paths)))
                yield b"\n"
        position, line = match.end(), line + match[0].count(b"\n")
    yield data[position:]
