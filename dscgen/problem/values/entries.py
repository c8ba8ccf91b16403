"""One entry of a problem: values for some quantities, on some places."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from dscgen.mesh.geometry import place
from dscgen.problem.places import Places
from dscgen.problem.values.bounds import first_fault
from dscgen.problem.values.formula import ZERO, number
from dscgen.problem.values.piecewise import Piece, PiecewiseField, PiecewiseMap
from dscgen.problem.values.reader import ValueReader
from dscgen.spec.declarations import Quantity
from dscgen.support.arrays import Flags
from dscgen.support.errors import InputError, inside

PiecewiseFields = Mapping[str, PiecewiseField]

_DEFAULT = "the default"


class BoundaryEntry(NamedTuple):
    """A boundary or interface kind with its arguments, and the `label` that messages give it."""

    kind: str
    arguments: PiecewiseFields
    label: str


def defaults(
    quantities: Mapping[str, Quantity], dimension: int, fallback: float | None = None
) -> dict[str, PiecewiseField]:
    """Give each quantity its default everywhere, or else the `fallback`, or else no value."""
    piecewise_fields = {}
    for name, quantity in quantities.items():
        values = quantity.defaults(dimension)
        if values is None:
            values = () if fallback is None else (fallback,) * len(quantity.indices(dimension))
        components = tuple(map(number, values))
        piecewise_fields[name] = PiecewiseField(
            quantity, PiecewiseMap((Piece(_DEFAULT, components),))
        )
    return piecewise_fields


def is_default(field: PiecewiseField) -> bool:
    """Whether no entry has given the quantity a value anywhere."""
    return all(piece.origin == _DEFAULT for piece in field.pieces)


def overlaid(
    piecewise_fields: PiecewiseFields,
    values: Mapping[str, Any],
    reader: ValueReader,
    origin: str,
    chosen: Flags | None,
) -> dict[str, PiecewiseField]:
    """Return the piecewise fields with these values on the chosen places."""
    result = dict(piecewise_fields)
    for name, value in values.items():
        quantity = piecewise_fields[name].quantity
        with inside(name):
            piece = Piece(origin, reader.read(quantity, value))
        _check_numbers(quantity, piece, reader.places)
        result[name] = piecewise_fields[name].overlaid(piece, chosen)
    return result


def _check_numbers(quantity: Quantity, piece: Piece, places: Places) -> None:
    """Refuse at once what is wrong wherever and whenever it applies."""
    first = piece.components[0]
    if first.op == "table" and set(piece.components) <= {first, ZERO}:
        column = np.array(first.value[len(first.value) // 2 :])
        values = [column if part == first else 0.0 for part in piece.components]
        if fault := first_fault(quantity, values):
            raise InputError(f"{quantity.name} {fault[1]} in its table. Correct that row.")
    elif not any(part.names for part in piece.components):
        values = piece.evaluate(places.at(slice(0, 1)))
        if not any(map(np.ndim, values)) and (fault := first_fault(quantity, values)):
            raise InputError(f"{quantity.name} {fault[1]}. Correct its value.")


def missing(piecewise_fields: PiecewiseFields) -> Collection[str]:
    """List the quantities that have no value somewhere."""
    return [name for name, p in piecewise_fields.items() if not p.pieces[0].components]


def require_materials(materials: PiecewiseFields, cells: Places) -> None:
    """Refuse a parameter that some cell has no value of."""
    for name in missing(materials):
        owners = materials[name].cover.owners
        if owners is None:
            raise InputError(f"{name} has no value and no default. Give it in a material entry.")
        bare, ownership = np.flatnonzero(owners == 0), cells.mesh.ownership()
        count = ownership.communicator.sum(np.count_nonzero(ownership.owns(bare)))
        if not len(bare):  # another rank has an example
            ownership.communicator.wait()
        regions = [n for n, members in cells.mesh.regions.items() if (members == bare[0]).any()]
        raise InputError(
            f"{name} has no value in {count:,} of the {ownership.total:,} cells, such as that at "
            f"{place(cells.at(bare[:1]).centres[0])}"
            f"{f' in region {regions[0]!r}' if regions else ''}. "
            "Give it there, or for all cells in a first material entry."
        )
