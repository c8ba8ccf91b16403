"""A scheme's names as C: identifiers that are valid and unique, and text that stays text."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from dscgen.codegen.emit.printer import literal
from dscgen.codegen.standalone.changing import Input
from dscgen.spec.declarations import Declarations, Quantity


class StructMember(NamedTuple):
    """A constant of an enum: one component of a quantity."""

    identifier: str
    name: str
    quantity: Quantity
    position: int
    """Among the quantity's components."""
    is_diagonal: bool
    kind: int
    """The boundary kind of an argument."""
    changes: bool

    @property
    def default(self) -> str:
        default = self.quantity.default
        return literal(math.nan if default is None else float(default * self.is_diagonal), "double")

    @property
    def bounds(self) -> str:
        """Above, at least and at most."""
        q = self.quantity
        pairs = ((q.above, -math.inf), (q.at_least, -math.inf), (q.at_most, math.inf))
        return ", ".join(literal(float(no if x is None else x), "double") for x, no in pairs)

    @property
    def rule(self) -> str:
        q = self.quantity
        pairs = ((q.above, "above"), (q.at_least, "at least"), (q.at_most, "at most"))
        return " and ".join(f"{words} {float(x):g}" for x, words in pairs if x is not None)


class CNames:
    """The enums of a header. `isotropic` names each tensor parameter as a whole."""

    def __init__(
        self, scheme: str, declared: Declarations, precision: str, changing: Collection[Input]
    ) -> None:
        stem = _letters(scheme).lower()
        stem = stem if stem[:1].isalpha() else f"scheme_{stem}".rstrip("_")
        self.prefix = f"{stem}_{declared.dimension}d" + "_f32" * (precision == "float32")
        self._declared, self._changing = declared, changing
        self._taken: set[str] = set()
        self.parameters = [*self._members("parameter", declared.parameters)]
        self.isotropic = {
            self._identifier("parameter", member.quantity.name): member
            for member in self.parameters
            if member.quantity.shape == "tensor" and not member.position
        }
        self.fields = [*self._members("field", declared.fields)]
        self.outputs = [*self._members("output", declared.outputs)]
        self.wall_outputs = [*self._members("wall_output", declared.wall_outputs)]
        self.boundaries = {self._identifier("boundary", k): k for k in declared.boundaries}
        self.arguments = [
            member
            for kind, arguments in declared.boundaries.items()
            for member in self._members(f"argument_{kind}", arguments, kind)
        ]

    def _members(
        self, group: str, quantities: Mapping[str, Quantity], kind: str | None = None
    ) -> Iterator[StructMember]:
        number = -1 if kind is None else list(self._declared.boundaries).index(kind)
        for quantity in quantities.values():
            for position, name in enumerate(quantity.components(self._declared.dimension)):
                is_diagonal = quantity.shape != "tensor" or name[-1] == name[-2]
                identifier = self._identifier(group, name)
                changes = (kind, name) in self._changing
                yield StructMember(
                    identifier, name, quantity, position, is_diagonal, number, changes
                )

    def _identifier(self, group: str, name: str) -> str:
        stem = identifier = f"{self.prefix}_{_letters(group)}_{_letters(name) or 'x'}".upper()
        count = 1
        while identifier in self._taken:
            count += 1
            identifier = f"{stem}_{count}"
        self._taken.add(identifier)
        return identifier


def identifier_of(members: Iterable[StructMember], name: str, kind: int = -1) -> str:
    return next(m.identifier for m in members if (m.name, m.kind) == (name, kind))


def _letters(name: str) -> str:
    """Accents are dropped, and other letters are spelt: epsilon for the Greek one."""

    def spelt(letter: str) -> str:
        if letter.isascii() or not letter.isalpha():
            return "" if unicodedata.combining(letter) else letter
        return "_" + re.split("[ -]", unicodedata.name(letter, ""))[-1] + "_"

    text = "".join(map(spelt, unicodedata.normalize("NFKD", name)))
    return re.sub("[^A-Za-z0-9]+", "_", text).strip("_")


def comment(text: str) -> str:
    """One line of ASCII that neither ends a comment nor opens one, and holds no trigraph."""
    plain = " ".join(text.split()).encode("unicode_escape").decode()
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def string(text: str) -> str:
    """A literal with the text in UTF-8."""
    escaped = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
        for byte in text.encode(errors="replace")
    )
    return '"' + "".join(escaped) + '"'


def initialiser(table: Any) -> str:
    """Nested braces, with a line for each first index of a deep table."""
    if not np.ndim(table):
        return str(int(table))
    rows = [initialiser(row) for row in table]
    return (
        "{\n    " + ",\n    ".join(rows) + "}" if np.ndim(table) > 2 else f"{{{', '.join(rows)}}}"
    )
