"""The closed surface around all sources from which a far field is computed."""

import warnings
from typing import NamedTuple

import numpy as np

from dscgen.ir.evaluate import evaluate
from dscgen.ir.graph import variables
from dscgen.mesh.base import Mesh
from dscgen.mesh.geometry import place
from dscgen.problem.inputs import CellInputs
from dscgen.problem.places import Places
from dscgen.problem.problem import Problem
from dscgen.problem.values.coefficients import Wall
from dscgen.spec.conjugates import Radiation
from dscgen.spec.schemes import definition_of
from dscgen.support.arrays import Flags, Floats, Integers
from dscgen.support.errors import DscgenWarning, InputError

_ALIKE = 1e-6  # relative: mesh files often keep only so many digits


class Mirror(NamedTuple):
    """The plane `normal . position = offset`, with the mesh behind it."""

    normal: Floats
    offset: float
    sign: int


class Surface(NamedTuple):
    """Each rank has its own `cells`. A face's value is the mean of those in its two cells."""

    radiation: Radiation
    cells: Integers
    vectors: Floats
    """Each cell's share of the outward face vectors."""
    speed: float
    impedance: float
    mirrors: list[Mirror]


def surface_of(problem: Problem) -> Surface:
    """Return the surface one cell inside the absorbing walls and layers.

    Raises:
        InputError: If there is none, or the medium there is not uniform or holds a source.
    """
    mesh = problem.mesh
    radiation = definition_of(problem.scheme, mesh.dimension).radiation
    if radiation is None or mesh.dimension != 3 or (len(mesh.joins.faces) and not mesh.division):
        raise InputError(
            "a far field needs a solid mesh without periodic faces, and a scheme whose spec uses "
            "s.far_field."
        )
    is_outside = _outside(problem, radiation)
    vectors = np.zeros((mesh.n_cells, 3))
    for chunk in mesh.chunks():
        cells, across = mesh.numbers(chunk), mesh.neighbours(chunk)[0]
        rows, faces = np.nonzero((across >= 0) & (is_outside[across] != is_outside[cells, None]))
        signs = np.where(is_outside[cells[rows]], -0.5, 0.5)[:, None]
        np.add.at(vectors, cells[rows], signs * mesh.face_vectors(6 * cells[rows] + faces))
    is_own = mesh.ownership().owns(np.arange(mesh.n_cells))
    is_on = vectors.any(axis=1) & is_own
    if not mesh.communicator.any(is_on.any()):
        raise InputError(
            "a far field needs open space around the sources. Give the outer boundary the kind "
            f"{' or '.join(radiation.absorbing)}, and leave some cells inside it."
        )
    cells = np.flatnonzero(is_on)
    speed, impedance = _medium(problem, radiation, cells, np.flatnonzero(is_on | is_outside))
    mirrors = _mirrors(problem, radiation, is_on)
    return Surface(radiation, cells, vectors[cells], speed, impedance, mirrors)


def _port_faces(problem: Problem) -> Integers:
    return np.concatenate([np.zeros(0, int), *(port.faces for port in problem.ports)])


def _outside(problem: Problem, radiation: Radiation) -> Flags:
    """The cells of absorbing layers, and those next to such a layer or to an absorbing wall."""
    mesh, layers = problem.mesh, problem.declarations.layers
    in_layer, is_outside = np.zeros((2, mesh.n_cells), bool)
    for wall in problem.walls:
        if wall.kind in radiation.absorbing and wall.kind in layers:
            in_layer |= problem.layer_cells(wall.kind)
        elif wall.kind in radiation.absorbing and not _feeds(problem, wall):
            is_outside[np.setdiff1d(wall.faces, _port_faces(problem)) // 6] = True
    for chunk in mesh.chunks():
        across = mesh.neighbours(chunk)[0]
        is_outside[chunk] |= (in_layer[across] & (across >= 0)).any(axis=1)
    return mesh.ownership().refreshed(is_outside | in_layer)


def _feeds(problem: Problem, wall: Wall) -> bool:
    """Whether a wave enters through this wall, which then belongs to the antenna."""
    given = [value for name, value in wall.values.items() if name.startswith("incident")]
    return problem.mesh.communicator.any(any(np.any(value) for value in given))


def _medium(
    problem: Problem, radiation: Radiation, cells: Integers, beyond: Integers
) -> tuple[float, float]:
    from dscgen.derivation.model.scopes import Scope

    mesh, communicator = problem.mesh, problem.mesh.communicator
    definition = definition_of(problem.scheme, 3)
    formulas = (radiation.speed, radiation.impedance)
    used = {
        var.name.split(".")[0] for var in variables(map(Scope(definition, {}).convert, formulas))
    }
    for name, field in problem.statement.materials.items():
        quantity = field.quantity
        at = beyond if quantity.is_source else cells
        columns = (c(Places(mesh, index=at)) if len(at) else 0 for c in field.columns())
        values = np.array([np.broadcast_to(column, len(at)) for column in columns]).T
        if name in used:  # it must be real, and the same in all directions
            usual = values[:, :1].real * [len(set(axes)) < 2 for axes in quantity.indices(3)]
        else:
            usual = np.array(quantity.defaults(3) or values)
        odd = at[(abs(values - usual) > _ALIKE * abs(usual)).any(axis=1)]
        spots = np.concatenate(communicator.gather(_centres(mesh, odd[:1])))
        if len(spots) and (quantity.is_source or name in used):
            raise _too_close(name, spots[0])
        if len(spots):
            warnings.warn(
                f"{name} is given at {place(spots[0])}, where the far field is taken. It is "
                "left out from there on, as if the medium had no losses.",
                DscgenWarning,
                stacklevel=4,
            )
    terms = [Scope(definition, problem.laws).convert(formula) for formula in formulas]
    own = np.zeros((0, 5))
    if len(cells):
        found = evaluate(terms, CellInputs(problem, cells, 0.0))
        own = np.column_stack(
            [*(np.broadcast_to(v, len(cells)).real for v in found), mesh.centres(cells)]
        )
    table = np.concatenate(communicator.gather(own))
    usual = np.median(table[:, :2], axis=0)
    if (odd := (abs(table[:, :2] - usual) > _ALIKE * usual).any(axis=1)).any():
        raise _too_close("another material", table[odd][0, 2:])
    return float(usual[0]), float(usual[1])


def _centres(mesh: Mesh, cells: Integers) -> Floats:
    return mesh.centres(cells) if len(cells) else np.zeros((0, 3))


def _too_close(what: str, point: Floats) -> InputError:
    return InputError(
        "a far field needs two cells of one real, isotropic medium without sources inside the "
        f"absorbing boundary or layer, but there is {what} at {place(point)}. Leave more room."
    )


def _mirrors(problem: Problem, radiation: Radiation, is_on: Flags) -> list[Mirror]:
    """The planes in which the surface ends. Any other wall that it meets gets a warning."""
    mesh, communicator = problem.mesh, problem.mesh.communicator
    mirrors: list[Mirror] = []
    points = mesh.coordinates()
    slack = _ALIKE * communicator.max(float(abs(points).max()))
    for wall in problem.walls:
        faces = wall.faces[is_on[wall.faces // 6]]
        if wall.kind in radiation.absorbing:
            continue
        parts = communicator.gather((mesh.face_centres(faces), mesh.face_vectors(faces)))
        centres, vectors = map(np.concatenate, zip(*parts, strict=True))
        while len(centres):
            normal = vectors[0] / np.linalg.norm(vectors[0])
            offset = float(centres[0] @ normal)
            is_outermost = communicator.max(float((points @ normal).max())) <= offset + slack
            if wall.kind not in radiation.mirrors or not is_outermost:
                warnings.warn(
                    f"a wall of kind {wall.kind!r} reaches the absorbing boundary at "
                    f"{place(centres[0])}. The far field leaves out what it radiates from there "
                    "on: little if it is a feed line, but much if it is a ground plane. End the "
                    "mesh at such a plane.",
                    DscgenWarning,
                    stacklevel=4,
                )
                break
            mirror = Mirror(normal, offset, radiation.mirrors[wall.kind])
            others = [m for m in mirrors if m.normal @ normal < 1 - _ALIKE or m.sign != mirror.sign]
            if any(abs(other.normal @ normal) > 100 * _ALIKE for other in others):
                raise InputError(
                    "reflecting walls that reach the open boundary must be at right angles for a "
                    f"far field, but that at {place(centres[0])} is not. Make it absorbing."
                )
            mirrors = [*others, mirror]
            is_elsewhere = abs(centres @ normal - offset) > slack
            centres, vectors = centres[is_elsewhere], vectors[is_elsewhere]
    return mirrors
