"""Probes: what is recorded at every step, and where."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.problem.inputs import ProblemValues
from dscgen.problem.places import Places
from dscgen.problem.probes import stencils
from dscgen.problem.probes.corners import corner_stencil, wall_freedom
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
    follows_walls: bool = True
    """Whether a point in a corner is read as `corners` does it. Release 1 did not."""

    def after_cut(self, mesh: Mesh) -> "Probe":
        """Return the same probe on a mesh with these cells and more cuts."""
        return self._replace(places=self.places.on(mesh))

    def stencil(
        self, problem: ProblemValues, materials: Sequence[PiecewiseField]
    ) -> stencils.ProbeStencil:
        """Return the places to read and their weights: on a rank's part, those that it owns."""
        mesh, numbers = self.places.mesh, self.places.positions
        if mesh.division:
            numbers = numbers[mesh.ownership(self.places.on_boundary).owns(numbers)]
        if self.point is None:
            return stencils.routed(mesh, self._over_region(mesh, numbers))
        hosts = [self._from_host(problem, materials, self.point, host) for host in numbers.tolist()]
        return stencils.routed(mesh, stencils.mean_of(hosts, mesh.communicator))

    def _from_host(
        self, problem: ProblemValues, materials: Sequence[PiecewiseField], point: Floats, host: int
    ) -> stencils.ProbeStencil:
        mesh = self.places.mesh

        def along_wall(at: Floats, face: int) -> stencils.ProbeStencil:
            wall = next(wall.faces for wall in problem.walls if face in wall.faces)
            return stencils.surface_stencil(mesh, at, face, wall)

        def alike(cells: Integers) -> Flags:
            return _same_material(materials, Places(mesh, index=np.append(host, cells)))[1:]

        if self.places.on_boundary:
            return along_wall(point, int(mesh.boundary_faces[host]))
        if self.on_faces and self.follows_walls:
            freedom = partial(wall_freedom, problem, self.columns.values())
            if found := corner_stencil(mesh, point, host, alike, freedom, along_wall):
                return found
        return stencils.point_stencil(mesh, point, host, self.on_faces, alike)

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
    """Flag the cells that are not parted from the first by a jump, where fields have a kink."""
    same = np.ones(len(places), dtype=bool)
    for material in materials:
        values = np.array([np.broadcast_to(c(places), len(places)) for c in material.columns()])
        change, sizes = np.abs(values - values[:, :1]).max(axis=0), np.abs(values).max(axis=0)
        same &= change <= _JUMP * np.maximum(sizes, sizes[0])
        if material.cover.owners is not None:
            owners = material.cover.owners[places.index]
            same &= (owners == owners[0]) | (change == 0)
    return same
