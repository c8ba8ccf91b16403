"""One entry of a problem: values for some quantities, on some places."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from dscgen.mesh.geometry import place
from dscgen.problem.places import Places
from dscgen.problem.values.bounds import first_fault
from dscgen.problem.values.formula import ZERO, Formula, number
from dscgen.problem.values.piecewise import Cover, Patchwork, Piece
from dscgen.problem.values.reader import Components, ValueReader
from dscgen.spec.declarations import Quantity
from dscgen.support.arrays import Flags
from dscgen.support.errors import InputError, inside

Patchworks = Mapping[str, Patchwork]


class Boundary(NamedTuple):
    kind: str
    arguments: Patchworks


def defaults(
    quantities: Mapping[str, Quantity], dimension: int, fallback: float | None = None
) -> dict[str, Patchwork]:
    patchworks = {}
    for name, quantity in quantities.items():
        value = fallback if quantity.default is None else quantity.default
        components = () if value is None else _isotropic(quantity, dimension, number(value))
        patchworks[name] = Patchwork(quantity, Cover((Piece("the default", components),)))
    return patchworks


def _isotropic(quantity: Quantity, dimension: int, value: Formula) -> Components:
    is_tensor = quantity.shape == "tensor"
    return tuple(
        ZERO if is_tensor and c[-1] != c[-2] else value for c in quantity.components(dimension)
    )


def overlaid(
    patchworks: Patchworks,
    values: Mapping[str, Any],
    reader: ValueReader,
    origin: str,
    chosen: Flags | None,
) -> dict[str, Patchwork]:
    """The patchworks with these values on the chosen places."""
    result = dict(patchworks)
    for name, value in values.items():
        quantity = patchworks[name].quantity
        with inside(name):
            piece = Piece(origin, reader.read(quantity, value))
        _check_numbers(quantity, piece, reader.places)
        result[name] = patchworks[name].overlaid(piece, chosen)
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


def missing(patchworks: Patchworks) -> Collection[str]:
    return [name for name, p in patchworks.items() if not p.pieces[0].components]


def require_materials(materials: Patchworks, cells: Places) -> None:
    for name in missing(materials):
        owners = materials[name].cover.owners
        if owners is None:
            raise InputError(f"{name} has no value and no default. Give it in a material entry.")
        bare, share = np.flatnonzero(owners == 0), cells.mesh.share()
        count = share.team.sum(np.count_nonzero(share.owns(bare)))
        if not len(bare):  # another rank has an example
            share.team.wait()
        regions = [n for n, members in cells.mesh.regions.items() if (members == bare[0]).any()]
        raise InputError(
            f"{name} has no value in {count:,} of the {share.total:,} cells, such as that at "
            f"{place(cells.at(bare[:1]).centres[0])}"
            f"{f' in region {regions[0]!r}' if regions else ''}. "
            "Give it there, or for all cells in a first material entry."
        )
