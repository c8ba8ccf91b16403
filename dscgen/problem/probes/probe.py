"""Probes: what is recorded at every step, and where."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.problem.places import Places
from dscgen.problem.probes import stencils
from dscgen.problem.values.piecewise import PiecewiseField
from dscgen.support.arrays import Flags, Floats, Integers

REDUCTIONS = ("mean", "integral", "min", "max")

_JUMP = 0.25  # a relative change from cell to cell that no smooth, resolved material makes


class Probe(NamedTuple):
    """An output at a point, or reduced over some cells or faces."""

    name: str
    field: str
    columns: dict[str, str]
    """The output component shown in each column."""
    on_cells: bool
    on_faces: bool
    """Where that output can be read."""
    places: Places
    """Those to reduce, or those that hold the point."""
    point: Floats | None = None
    reduce: str = "mean"

    def after_cut(self, mesh: Mesh) -> "Probe":
        """Return the same probe on a mesh with these cells and more cuts."""
        return self._replace(places=self.places.on(mesh))

    def stencil(
        self, materials: Sequence[PiecewiseField], walls: Sequence[Integers]
    ) -> stencils.ProbeStencil:
        """Return the places to read and their weights, given the faces of each wall.

        A rank's part gets those that lie in its own cells.
        """
        return stencils.routed(self.places.mesh, self._stencil(materials, walls))

    def _stencil(
        self, materials: Sequence[PiecewiseField], walls: Sequence[Integers]
    ) -> stencils.ProbeStencil:
        mesh, numbers, point = self.places.mesh, self.places.positions, self.point
        if mesh.division:
            numbers = numbers[mesh.ownership(self.places.on_boundary).owns(numbers)]
        if point is None:
            return self._over_region(mesh, numbers)

        def from_face(position: int) -> stencils.ProbeStencil:
            face = int(mesh.boundary_faces[position])
            wall = next(faces for faces in walls if face in faces)
            return stencils.surface_stencil(mesh, point, face, wall)

        def from_cell(cell: int) -> stencils.ProbeStencil:
            def alike(cells: Integers) -> Flags:
                return _same_material(materials, Places(mesh, index=np.append(cell, cells)))[1:]

            return stencils.point_stencil(mesh, point, cell, self.on_faces, alike)

        from_host = from_face if self.places.on_boundary else from_cell
        return stencils.mean_of([from_host(host) for host in numbers.tolist()], mesh.communicator)

    def _over_region(self, mesh: Mesh, numbers: Integers) -> stencils.ProbeStencil:
        faces = mesh.boundary_faces[numbers] if self.places.on_boundary else None
        if self.reduce in ("min", "max"):
            if faces is not None and self.on_faces:
                return stencils.ProbeStencil(faces=stencils.Weighted(faces, np.ones(len(faces))))
            cells = numbers if faces is None else np.unique(faces // (2 * mesh.dimension))
            return stencils.ProbeStencil(stencils.Weighted(cells, np.ones(len(cells))))
        is_mean = self.reduce == "mean"
        if faces is None:
            return stencils.volume_sum(mesh, numbers, is_mean)
        return stencils.area_sum(mesh, faces, self.on_faces, is_mean)


def _same_material(materials: Sequence[PiecewiseField], places: Places) -> Flags:
    """Which cells are not parted from the first by a jump, where fields have a kink."""
    same = np.ones(len(places), dtype=bool)
    for material in materials:
        values = np.array([np.broadcast_to(c(places), len(places)) for c in material.columns()])
        change, sizes = np.abs(values - values[:, :1]).max(axis=0), np.abs(values).max(axis=0)
        same &= change <= _JUMP * np.maximum(sizes, sizes[0])
        if material.cover.owners is not None:
            owners = material.cover.owners[places.index]
            same &= (owners == owners[0]) | (change == 0)
    return same
