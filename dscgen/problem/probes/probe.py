"""Probes: what is recorded at every step, and where."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.problem.places import Places
from dscgen.problem.probes import stencils
from dscgen.problem.selection import region_names, select
from dscgen.problem.values.coefficients import Wall
from dscgen.problem.values.piecewise import PiecewiseField
from dscgen.spec.declarations import Declarations
from dscgen.support.arrays import Flags, Floats, Integers
from dscgen.support.errors import InputError, brief, inside, require_known

_JUMP = 0.25  # a relative change from cell to cell that no smooth, resolved material makes


class Probe(NamedTuple):
    name: str
    field: str
    columns: dict[str, str]
    """The output component shown in each column."""
    on_cells: bool
    on_faces: bool
    """Where that output can be read."""
    places: Places
    """Those to average, or those that hold the point."""
    point: Floats | None = None

    def stencil(
        self, materials: Sequence[PiecewiseField], walls: Sequence[Wall]
    ) -> stencils.ProbeStencil:
        """On a rank's part, the terms of the sum that lie in its own cells."""
        return stencils.routed(self.places.mesh, self._stencil(materials, walls))

    def _stencil(
        self, materials: Sequence[PiecewiseField], walls: Sequence[Wall]
    ) -> stencils.ProbeStencil:
        mesh, numbers, point = self.places.mesh, self.places.positions, self.point
        if mesh.division:
            numbers = numbers[mesh.ownership(self.places.on_boundary).owns(numbers)]
        if point is None and self.places.on_boundary:
            return stencils.area_mean(mesh, mesh.boundary_faces[numbers], self.on_faces)
        if point is None:
            return stencils.volume_mean(mesh, numbers)

        def from_face(position: int) -> stencils.ProbeStencil:
            face = int(mesh.boundary_faces[position])
            wall = next(wall.faces for wall in walls if face in wall.faces)
            return stencils.surface_stencil(mesh, point, face, wall)

        def from_cell(cell: int) -> stencils.ProbeStencil:
            def alike(cells: Integers) -> Flags:
                return _same_material(materials, Places(mesh, index=np.append(cell, cells)))[1:]

            return stencils.point_stencil(mesh, point, cell, self.on_faces, alike)

        from_host = from_face if self.places.on_boundary else from_cell
        return stencils.mean_of([from_host(host) for host in numbers.tolist()], mesh.communicator)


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


def make_probe(
    mesh: Mesh, declared: Declarations, name: Any, field: Any, *, at: Any, on: Any, **choice: Any
) -> Probe:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"name: expected some text, not {brief(name)}.")
    outputs = {**declared.wall_outputs, **declared.outputs}
    owners = {c: o for o, quantity in outputs.items() for c in quantity.components(mesh.dimension)}
    with inside("field"):
        require_known("field", [field], {**outputs, **owners})
    output = owners.get(field, field)
    components = outputs[field].components(mesh.dimension) if field in outputs else (field,)
    columns = {name + component.removeprefix(field): component for component in components}
    on_cells, on_faces = output in declared.outputs, output in declared.wall_outputs
    if at is None:
        places = Places(mesh, _is_on_boundary(mesh, on, choice["region"], not on_cells))
        if not places.on_boundary and not on_cells:
            raise InputError(f"{field} exists only on the boundary. Choose boundary faces.")
        chosen = select(places, **choice)
        places = places if chosen is None else places.at(np.flatnonzero(chosen))
        return Probe(name, field, columns, on_cells, on_faces, places)
    if any(value is not None for value in (on, *choice.values())):
        raise InputError("give either `at` for a point, or `region` or `where` for a mean.")
    with inside("at"):
        point = _point(at, mesh.dimension)
        if on_cells:
            hosts = stencils.host_cells(mesh, point)
        else:
            faces = stencils.host_faces(mesh, point, f"is not on the boundary, where {field} is")
            hosts = mesh.boundary_faces.searchsorted(faces)
    places = Places(mesh, not on_cells, hosts)
    return Probe(name, field, columns, on_cells, on_faces, places, point)


def _is_on_boundary(mesh: Mesh, on: Any, region: Any, is_wall_output: bool) -> bool:
    if on is not None:
        with inside("on"):
            require_known("choice", [on], ["cells", "boundary"])
        return on == "boundary"
    if region is None:
        return is_wall_output
    with inside("region"):
        names = region_names(region)
        require_known("region or boundary", names, {**mesh.regions, **mesh.boundaries})
        is_boundary = all(name in mesh.boundaries for name in names)
        if is_boundary and not is_wall_output and all(name in mesh.regions for name in names):
            raise InputError(
                f'{region!r} names both cells and faces. Add on = "cells" or on = "boundary".'
            )
    return is_boundary


def _point(at: Any, dimension: int) -> Floats:
    try:
        point = np.array(at, dtype=float)
    except (TypeError, ValueError, OverflowError):
        point = np.empty(0)
    if point.shape == (3,) and dimension == 2 and point[2] == 0:
        point = point[:2]
    if point.shape != (dimension,) or not np.isfinite(point).all():
        raise InputError(f"expected a list of {dimension} finite coordinates, not {brief(at)}.")
    return point
