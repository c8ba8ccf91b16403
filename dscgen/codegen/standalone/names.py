"""A scheme's names as C: identifiers that are valid and unique, and text that stays text."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dscgen.codegen.emit.printer import literal
from dscgen.codegen.plan.complex_parts import PARTS
from dscgen.codegen.standalone.changing import Derived, has_parts, offered
from dscgen.spec.declarations import Declarations, Quantity


class Member(NamedTuple):
    """A constant of an enum: one real number of a quantity."""

    identifier: str
    name: str
    """Of the component, as `Quantity.components` gives it."""
    key: str
    """What the maps call it."""
    is_imaginary: bool
    quantity: Quantity
    position: int
    """Among the quantity's components."""
    preset: float
    """The default, or NaN."""
    kind: int
    """The kind of wall that an argument belongs to, or -1."""
    changes: bool

    @property
    def label(self) -> str:
        """For comments and messages."""
        return f"the imaginary part of {self.name}" if self.is_imaginary else self.name

    @property
    def default(self) -> str:
        """As a literal."""
        return literal(self.preset, "double")

    @property
    def bounds(self) -> str:
        """Above, at least and at most, as literals."""
        q = self.quantity
        pairs = ((q.above, -math.inf), (q.at_least, -math.inf), (q.at_most, math.inf))
        return ", ".join(literal(float(no if x is None else x), "double") for x, no in pairs)

    @property
    def rule(self) -> str:
        """The bounds in words."""
        q = self.quantity
        pairs = ((q.above, "above"), (q.at_least, "at least"), (q.at_most, "at most"))
        return " and ".join(f"{words} {float(x):g}" for x, words in pairs if x is not None)

    @property
    def shape(self) -> str:
        """How the C checks its bounds."""
        if self.quantity.shape != "tensor":
            return "NO_TENSOR"
        return "SYMMETRIC" if self.quantity.symmetric else "UNSYMMETRIC"


class CNames:
    """The enums of a header, each as a list of `Member`s.

    Attributes:
        prefix: Of functions and types. Constants have it in capitals.
        isotropic: A constant for each tensor parameter as a whole, with its first component.
        kinds: The constant and name of each boundary kind, and then of each interface kind.
        hidden: The parameters that layers fill in. They have no constants in the header.
        sources: The parameters that may change between steps.
    """

    def __init__(
        self, scheme: str, declared: Declarations, precision: str, derived: Derived
    ) -> None:
        stem = _letters(scheme).lower()
        stem = stem if stem[:1].isalpha() else f"scheme_{stem}".rstrip("_")
        self.prefix = f"{stem}_{declared.dimension}d" + "_f32" * (precision == "float32")
        self._declared, self._dimension, self._derived = declared, declared.dimension, derived
        self._taken: set[str] = set()
        self.parameters = self._members("parameter", offered(declared))
        inputs = (x.quantity for layer in declared.layers.values() for x in layer.inputs.values())
        self.hidden = [
            member._replace(identifier=f"PARAMETERS + {i}")
            for i, member in enumerate(self._members("parameter", {q.name: q for q in inputs}))
        ]
        self.sources = [member for member in self.parameters if member.changes]
        self.isotropic = {
            self._identifier("parameter", m.quantity.name): m
            for m in self.parameters
            if m.quantity.shape == "tensor" and not m.position and not m.is_imaginary
        }
        self.fields = self._members("field", declared.fields)
        self.outputs = self._members("output", declared.outputs)
        self.wall_outputs = self._members("wall_output", declared.wall_outputs)
        self.kinds = {self._identifier("boundary", k): k for k in declared.boundaries}
        self.kinds |= {self._identifier("interface", k): k for k in declared.interfaces}
        self.arguments = [
            member
            for kind, arguments in {**declared.boundaries, **declared.interfaces}.items()
            for member in self._members(f"argument_{kind}", arguments, kind)
        ]

    def _members(
        self, group: str, quantities: Mapping[str, Quantity], kind: str | None = None
    ) -> list[Member]:
        number = -1 if kind is None else list(self.kinds.values()).index(kind)
        is_input, members = kind is not None or group == "parameter", []
        for quantity in quantities.values():
            components = quantity.components(self._dimension)
            defaults = quantity.defaults(self._dimension) or [math.nan] * len(components)
            is_complex = self._derived.is_complex and (
                not is_input or has_parts(self._declared, kind, quantity)
            )
            for is_imaginary, part in enumerate(PARTS if is_complex else [""]):
                members += [
                    Member(
                        identifier=self._identifier(group, name + "_imag" * is_imaginary),
                        name=name,
                        key=name + part,
                        is_imaginary=bool(is_imaginary),
                        quantity=quantity,
                        position=position,
                        preset=0.0 if is_imaginary else float(defaults[position]),
                        kind=number,
                        changes=is_input and (kind, name + part) in self._derived.changing,
                    )
                    for position, name in enumerate(components)
                ]
        return members

    def _identifier(self, group: str, name: str) -> str:
        stem = identifier = f"{self.prefix}_{_letters(group)}_{_letters(name) or 'x'}".upper()
        count = 1
        while identifier in self._taken:
            count += 1
            identifier = f"{stem}_{count}"
        self._taken.add(identifier)
        return identifier


def identifier_of(members: Iterable[Member], key: str, kind: int = -1) -> str:
    """Find the constant of what the maps call `key`. An argument needs its kind's number too."""
    return next(m.identifier for m in members if (m.key, m.kind) == (key, kind))


def _letters(name: str) -> str:
    """Drop accents, and spell out other letters: epsilon for the Greek one."""

    def spelt(letter: str) -> str:
        if letter.isascii() or not letter.isalpha():
            return "" if unicodedata.combining(letter) else letter
        return "_" + re.split("[ -]", unicodedata.name(letter, ""))[-1] + "_"

    text = "".join(map(spelt, unicodedata.normalize("NFKD", name)))
    return re.sub("[^A-Za-z0-9]+", "_", text).strip("_")


def comment(text: str) -> str:
    """Make one line of ASCII that neither ends a comment nor opens one, and holds no trigraph."""
    plain = " ".join(text.split()).encode("unicode_escape").decode()
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def string(text: str) -> str:
    """Make a literal with the text in UTF-8."""
    escaped = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
        for byte in text.encode(errors="replace")
    )
    return '"' + "".join(escaped) + '"'


def initialiser(table: Any) -> str:
    """Print integers in nested braces, with a line for each first index of a deep table."""
    if not np.ndim(table):
        return str(int(table))
    rows = [initialiser(row) for row in table]
    return (
        "{\n    " + ",\n    ".join(rows) + "}" if np.ndim(table) > 2 else f"{{{', '.join(rows)}}}"
    )
