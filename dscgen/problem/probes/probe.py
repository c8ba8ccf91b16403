"""Probes: what is recorded at every step, and where."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.problem.inputs import ProblemValues
from dscgen.problem.places import Places
from dscgen.problem.probes import stencils
from dscgen.problem.probes.corners import corner_stencil, wall_freedom
from dscgen.problem.probes.monitors import Reduction, Weighted
from dscgen.problem.values.piecewise import PiecewiseField
from dscgen.support.arrays import Flags, Floats, Integers

REDUCTIONS = ("mean", "integral", "min", "max")

Behind = Mapping[str, Sequence[tuple[str, Integers]]]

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
    as_released: bool = False
    """Whether it weighs as release 1 did, which knew nothing of corners and of fluxes at ports."""

    def after_cut(self, mesh: Mesh) -> "Probe":
        """Return the same probe on a mesh with these cells and more cuts."""
        return self._replace(places=self.places.on(mesh))

    def reductions(
        self, problem: ProblemValues, materials: Sequence[PiecewiseField], behind: Behind
    ) -> Iterator[Reduction]:
        """Yield what each column computes. `behind` is `Problem.wall_outputs_behind`."""
        cells, faces = self._stencil(problem, materials)
        sides = 2 * self.places.mesh.dimension
        for component in self.columns.values():
            output, left = component.partition(".")[0], np.ones(len(faces.numbers), bool)
            terms = [Weighted(component, *cells)]
            for cell_output, wall in behind.get(output, ()):
                left &= ~(met := np.isin(faces.numbers, wall))
                numbers, weights = stencils.Weighted(
                    faces.numbers[met] // sides, faces.weights[met]
                ).merged()
                weights = np.ones(len(numbers)) if self.is_extreme else weights
                terms.append(
                    Weighted(cell_output + component.removeprefix(output), numbers, weights)
                )
            terms.append(Weighted(component, faces.numbers[left], faces.weights[left], True))
            operation = self.reduce if self.is_extreme else "sum"
            yield Reduction(tuple(term for term in terms if len(term.places)), operation)

    @property
    def is_extreme(self) -> bool:
        """Whether it records a minimum or a maximum, and not a weighted sum."""
        return self.reduce in ("min", "max")

    def _stencil(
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
        if self.on_faces and not self.as_released:
            freedom = partial(wall_freedom, problem, self.columns.values())
            if found := corner_stencil(mesh, point, host, alike, freedom, along_wall):
                return found
        return stencils.point_stencil(mesh, point, host, self.on_faces, alike)

    def _over_region(self, mesh: Mesh, numbers: Integers) -> stencils.ProbeStencil:
        faces = mesh.boundary_faces[numbers] if self.places.on_boundary else None
        if self.is_extreme:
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
