"""The syntax of an Abaqus input file: keyword lines, each with its lines of data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.io.stream import Stream, damaged, included, load, parse
from dscgen.mesh.shapes import Shape
from dscgen.support.arrays import Floats, Integers
from dscgen.support.errors import InputError
from dscgen.support.text import decode

_KEYWORD = re.compile(rb"\*(?:\*[^\n]*|((?:,[ \t\r]*\n(?=[ \t]*[A-Za-z][\w ]*=)|[^\n])*))\n?")
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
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
    keyword: str
    options: dict[str, str]
    data: bytes
    line: int

    def fault(self, cause: str) -> InputError:
        return damaged(f"in *{self.keyword} at line {self.line}, {cause}")

    def rows(self) -> list[list[str]]:
        lines = (line for line in decode(self.data).splitlines() if line.strip())
        return [[field.strip(' \t"') for field in line.split(",")] for line in lines]

    def _numbers(self, dtype: type) -> NDArray[Any]:
        return Stream(self.data.translate(_PLAIN), self.line + 1).text_until(len(self.data), dtype)

    def nodes(self) -> Floats:
        """`[node]`: its label and three coordinates, of which blank ones are 0."""
        values, text = self._numbers(np.float64), self.data.strip()
        count = text.count(b"\n") + 1
        if len(values) == 4 * count and text.count(b",") <= 4 * count:
            return values.reshape(count, 4)
        first = text.partition(b"\n")[0]
        if len(values) == 3 * count and text.count(b",") == 2 * count == first.count(b",") * count:
            return np.pad(values.reshape(count, 3), ((0, 0), (0, 1)))
        lines = (line for line in text.replace(b"D", b"e").lower().splitlines() if line.strip())
        fields = (field for line in lines for field in (line + b",,,").split(b",")[:4])
        return np.fromiter((float(field.strip() or 0) for field in fields), float).reshape(-1, 4)

    def elements(self) -> tuple[Shape, Integers] | None:
        """The shape, and `[element]`: its label and nodes. None for springs, masses and such."""
        kind = self.options["TYPE"].upper()
        for pattern, shapes in _FAMILIES:
            if (match := re.match(pattern, kind)) and int(match[1]) in shapes:
                width, values = int(match[1]) + kind.startswith("B"), self._numbers(np.int64)
                if len(values) % (1 + width):
                    raise self.fault(f"not every element has the {width} nodes of a {kind}")
                shape, rows = shapes[int(match[1])], values.reshape(-1, 1 + width)
                has_middle = shape is Shape.LINE and width == 3
                return shape, rows[:, [0, 1, 3, 2]] if has_middle else rows
        return None

    def members(self) -> tuple[Integers, list[str]]:
        """The labels and the names in a set."""
        if "GENERATE" in self.options:
            rows = ([int(field) for field in row if field] for row in self.rows())
            runs = [np.arange(first, last + 1, *step) for first, last, *step in rows]
            return np.concatenate([np.empty(0, dtype=np.int64), *runs]), []
        if (labels := parse(self.data.replace(b",", b" "), np.int64)) is not None:
            return labels, []
        fields = [field for row in self.rows() for field in row if field]
        labels = np.array([int(field) for field in fields if field.isdigit()], dtype=np.int64)
        return labels, [field for field in fields if not field.isdigit()]


def read_cards(path: Path) -> list[Card]:
    cards: list[Card] = []
    parts: list[list[bytes]] = []
    for item in _items((path,)):
        if isinstance(item, Card):
            cards.append(item)
            parts.append([])
        elif parts and item:
            parts[-1].append(item)
    for card, data in zip(cards, parts, strict=True):
        card.data = b"".join(data)
    return cards


def _items(paths: tuple[Path, ...]) -> Iterator[Card | bytes]:
    """Keyword lines and the data between them, without comments and with included files."""
    data, position, line = load(paths[-1]), 0, 1
    for match in _KEYWORD.finditer(data):
        if data[data.rfind(b"\n", 0, match.start()) + 1 : match.start()].strip():
            continue
        yield data[position : match.start()]
        line += data.count(b"\n", position, match.start())
        if match[1]:
            keyword, *fields = _FIELD.findall(decode(match[1])) or [""]
            pairs = (field.partition("=") for field in fields)
            options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
            card = Card(" ".join(keyword.upper().split()), options, b"", line)
            if card.keyword != "INCLUDE":
                yield card
            if "INPUT" in options and card.keyword in ("INCLUDE", "NODE", "ELEMENT"):
                yield from _items((*paths, included(options["INPUT"], paths)))
                yield b"\n"
        position, line = match.end(), line + match[0].count(b"\n")
    yield data[position:]
