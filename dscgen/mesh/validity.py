"""Finding cells that are left-handed, concave, tangled or collapsed."""

from collections.abc import Iterable

import numpy as np

from dscgen.mesh import geometry
from dscgen.support.arrays import Flags, Floats, Integers
from dscgen.support.cell import face_corners
from dscgen.support.errors import InputError
from dscgen.support.memory import require_memory
from dscgen.support.threads import threaded_map

SETUP_BYTES_PER_CELL = 400  # about the peak while a mesh is read and checked

_SUSPECT = 1e-6  # a corner's Jacobian against the cell's largest
_FLAT = 1e-12  # a length against the cell's longest edge

_REFUSALS = {
    "collapsed": "are collapsed (corners coincide, or there is no volume), the first is {}. "
    "Mesh that part again",
    "tangled": "are tangled (partly inside out), the first is {}. "
    "Check the order of their corners, or smooth or refine the mesh there",
}


def require_cell_memory(count: int, what: str, remedy: str = "Use a coarser mesh") -> None:
    """Refuses to build a mesh of so many cells that it cannot fit."""
    require_memory(SETUP_BYTES_PER_CELL * count, what, remedy)


def check_cells(lattices: Iterable[Floats], remedy: str = "") -> list[str]:
    """Refuse tangled and collapsed cells. Return a note on concave ones, which can be used."""
    counts: dict[str, int] = {}
    firsts: dict[str, str] = {}
    total = 0
    for count, suspects, corners in threaded_map(_suspects, lattices):
        if len(suspects):
            for fault, found in _faults(corners).items():
                if found.any():
                    first = found.argmax()
                    centre = geometry.place(corners[first].mean(axis=0))
                    firsts.setdefault(fault, f"cell {total + suspects[first]} at {centre}")
                    counts[fault] = counts.get(fault, 0) + int(found.sum())
        total += count
    refusals = [
        f"{counts[fault]} of {total} cells {text.format(firsts[fault])}."
        for fault, text in _REFUSALS.items()
        if fault in counts
    ]
    if refusals:
        raise InputError(" ".join([*refusals, remedy]).strip())
    if not counts:
        return []
    return [
        f"{counts['concave']} of {total} cells have a concave corner, the first is "
        f"{firsts['concave']}. They can be used, but are less accurate: smooth the mesh there."
    ]


def _suspects(lattice: Floats) -> tuple[int, Integers, Floats]:
    """The number of cells, those that may have a fault, and their corners."""
    jacobians = geometry.corner_jacobians(lattice)
    # A cell that is flat but for round-off has Jacobians of either sign, or a tiny one.
    found = np.flatnonzero(jacobians.min(axis=0) <= _SUSPECT * jacobians.max(axis=0))
    corners = geometry.corners_of(lattice)[found] if len(found) else np.zeros(0)
    return jacobians.shape[1], found, corners


def _faults(corners: Floats) -> dict[str, Flags]:
    dimension = corners.shape[2]
    lattice = geometry.lattice_of(corners - corners[:, :1])
    lengths, jacobians = geometry.edge_lengths(lattice), geometry.corner_jacobians(lattice)
    longest = lengths.max(axis=(0, 1))
    tiny = _FLAT * lengths.max(axis=0).prod(axis=0)
    gaps = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3)
    coincident = (gaps <= _FLAT * longest[:, None, None]).sum(axis=(1, 2)) > 2**dimension
    collapsed = coincident | (np.abs(jacobians).max(axis=0) <= tiny)

    inverted = jacobians < -tiny
    numbers = np.arange(2**dimension)
    tangled = np.zeros(len(corners), dtype=bool)
    for axis in range(dimension):
        tangled |= (inverted & inverted[numbers ^ 1 << axis]).any(axis=0)
    frames = geometry.frames_of(lattice, geometry.frame_terms(dimension))
    tangled |= geometry.volumes_of(frames) <= tiny
    tangled |= geometry.determinant(*frames[1 : dimension + 1]) <= tiny
    tangled |= (jacobians[face_corners(dimension)].sum(axis=1) <= tiny).any(axis=0)
    return {
        "collapsed": collapsed,
        "tangled": tangled & ~collapsed,
        "concave": inverted.any(axis=0),
    }
