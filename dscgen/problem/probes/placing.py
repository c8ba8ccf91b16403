"""From the keys of a probe to the cells or faces that it reads."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.geometry import place
from dscgen.mesh.ownership import positions_in
from dscgen.problem.interfaces import cells_of, inner_faces, on_side
from dscgen.problem.places import Places
from dscgen.problem.probes import stencils
from dscgen.problem.probes.probe import REDUCTIONS, Probe
from dscgen.problem.selection import region_names, select
from dscgen.spec.declarations import Declarations
from dscgen.support.arrays import Floats
from dscgen.support.errors import DscgenWarning, InputError, brief, inside, require_known


class Placing(NamedTuple):
    """The keys that say where a probe reads, as `Problem.with_probe` takes them."""

    at: Any = None
    region: Any = None
    where: Any = None
    on: Any = None
    between: Any = None
    side: Any = None
    reduce: Any = None


def make_probe(mesh: Mesh, declared: Declarations, name: Any, field: Any, keys: Placing) -> Probe:
    """Return the probe of an output, or of one of its components."""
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
    if keys.at is None:
        reduce = "mean" if keys.reduce is None else keys.reduce
        with inside("reduce"):
            require_known("reduction", [reduce], REDUCTIONS)
        places = _region(mesh, keys, on_cells)
        if not places.on_boundary and not on_cells:
            raise InputError(f"{field} exists only on the boundary. Choose boundary faces.")
        return Probe(name, field, columns, on_cells, on_faces, places, None, reduce)
    if any(value is not None for value in keys._replace(at=None, side=None, reduce=None)):
        raise InputError("give either `at` for a point, or `region` or `where` for a mean.")
    if keys.reduce not in (None, "mean"):
        raise InputError("a point has nothing to reduce. Give `region` or `where`, and no `at`.")
    with inside("at"):
        point = _point(keys.at, mesh.dimension)
        if on_cells:
            hosts = stencils.host_cells(mesh.uncut, point)
        else:
            faces = stencils.host_faces(mesh, point, f"is not on the boundary, where {field} is")
            hosts = mesh.boundary_faces.searchsorted(faces)
    places = Places(mesh, not on_cells, hosts)
    if keys.side is not None:
        with inside("side"):
            places = places.at(hosts[cells_of(mesh, keys.side)[places.cells.index]])
            if not mesh.communicator.any(len(places)):
                raise InputError(f"the point is in no cell of {brief(keys.side)}. Choose another.")
    return Probe(name, field, columns, on_cells, on_faces, places, point)


def warn_if_two_valued(probe: Probe) -> None:
    """Warn of a point that lies on an interface and reads both its sides."""
    mesh = probe.places.mesh
    if probe.point is None or mesh.uncut is mesh:
        return
    numbers = mesh.ownership().numbers
    hosts = np.concatenate(mesh.communicator.gather(numbers(probe.places.cells.positions)))
    sides = np.array([mesh.cuts.faces, mesh.cuts.partners]) // (2 * mesh.dimension)
    is_periodic = np.isin(mesh.cuts.faces, mesh.uncut.joins.faces)
    if mesh.communicator.any((np.isin(numbers(sides), hosts).all(axis=0) & ~is_periodic).any()):
        warnings.warn(
            f"the probe {probe.name!r} at {place(probe.point)} lies on an interface, and reads "
            "the mean of its two sides. Choose one with `side`.",
            DscgenWarning,
            stacklevel=2,
        )


def _region(mesh: Mesh, keys: Placing, on_cells: bool) -> Places:
    on = _kind_of_place(mesh, keys, on_cells)
    places = Places(mesh, on != "cells")
    if on != "interface":
        if keys.between is not None or keys.side is not None:
            raise InputError('between and side choose faces of an interface. Use on = "interface".')
        chosen = select(places, keys.region, keys.where)
        return places if chosen is None else places.at(np.flatnonzero(chosen))
    faces = mesh.cuts.faces
    if keys.region is not None or keys.between is not None or keys.where is not None:
        faces = inner_faces(mesh, keys.region, keys.between, keys.where)
    is_cut = positions_in(mesh.cuts.faces, faces) >= 0
    is_named = keys.where is None  # a condition picks among the interfaces, a name means all
    if not mesh.communicator.any(is_cut.any()) or mesh.communicator.any(
        is_named and not is_cut.all()
    ):
        raise InputError(
            "inner faces have outputs only where an [[interface]] is, and these are not all in "
            "one. Add it, or choose other faces."
        )
    faces = faces[is_cut]
    if keys.side is not None or keys.between is not None:
        faces = on_side(mesh, faces, keys.between[0] if keys.side is None else keys.side)
    return places.at(mesh.boundary_faces.searchsorted(faces))


def _kind_of_place(mesh: Mesh, keys: Placing, on_cells: bool) -> str:
    groups = {"cells": mesh.regions, "boundary": mesh.boundaries, "interface": mesh.surfaces}
    if keys.on is not None:
        with inside("on"):
            require_known("choice", [keys.on], groups)
        return str(keys.on)
    if keys.between is not None or keys.side is not None:
        return "interface"
    if keys.region is None:
        return "cells" if on_cells else "boundary"
    with inside("region"):
        names = region_names(keys.region)
        known = {name: None for group in groups.values() for name in group}
        require_known("region or boundary", names, known)
        fitting = [on for on, group in groups.items() if all(name in group for name in names)]
        if on_cells and "cells" in fitting and "boundary" in fitting:
            raise InputError(
                f'{keys.region!r} names both cells and faces. Add on = "cells" or on = "boundary".'
            )
    if not on_cells:
        fitting.sort(key="cells".__eq__)
    return fitting[0] if fitting else "cells"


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
