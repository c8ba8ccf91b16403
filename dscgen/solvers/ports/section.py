"""A port's cross-section as a problem of its own: one layer of cells, extruded from its faces."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.periodic import join_twins
from dscgen.mesh.unstructured import Unstructured
from dscgen.problem.places import Places
from dscgen.problem.ports import Port, whole_numbers, with_feed
from dscgen.problem.problem import Problem
from dscgen.problem.values.coefficients import Wall
from dscgen.problem.values.entries import is_default
from dscgen.spec.declarations import LAYER_COUNT, Quantity
from dscgen.support.arrays import Array, Floats, Integers
from dscgen.support.cell import VIEWED_FACE, old_corners, old_faces, views
from dscgen.support.communicator import ALONE
from dscgen.support.errors import InputError

FRONT, BACK = VIEWED_FACE, VIEWED_FACE ^ 1
_SIDES = slice(2, None)


class Section(NamedTuple):
    """Face `FRONT` of each cell is one of the port's. Every rank has the whole section."""

    problem: Problem
    thickness: float
    axis: Floats
    """The unit vector from the front to the back."""
    held: Integers
    """The section's cell for each of the port's faces on this rank."""
    layered: Problem | None
    """The same with its absorbing layers, if any reach it. In `problem` they are left out."""


def section_of(problem: Problem, port: Port) -> Section:
    """Return the port's section, with the materials and side walls of the cells behind it.

    Where the port ends in the middle of a wall, its rim is of the scheme's default kind.
    """
    mesh = problem.mesh
    own = port.faces[mesh.ownership().owns(port.faces // (2 * mesh.dimension))]
    _require_no_layer_around(problem, own, port.normal)
    parts = mesh.communicator.gather(_describe(problem, own))
    order = np.argsort(np.concatenate([part["key"] for part in parts]))
    facts = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    thickness = float(np.mean(facts["depth"] @ port.normal))
    walls = {i: wall for i, wall in enumerate(problem.walls) if (facts["walls"] == i).any()}
    with ALONE.together():
        layer = Problem(problem.scheme, _extruded(facts, -thickness * port.normal))
        for name in given_materials(problem):
            quantity = problem.declarations.parameters[name]
            value = _shaped(quantity, facts["material", name], mesh.dimension)
            layer = layer.with_material(**{name: value})
        ends = np.add.outer(2 * mesh.dimension * np.arange(len(order)), [FRONT, BACK])

        def walled(chosen: dict[int, Wall]) -> Problem:
            return with_feed(_with_side_walls(layer, chosen, facts), ends.ravel(), False).check()

        closed = {i: wall for i, wall in walls.items() if not _is_absorbing_layer(problem, wall)}
        problems = walled(closed), walled(walls) if len(closed) < len(walls) else None
    held = facts["key"].searchsorted(whole_numbers(mesh, port.faces))
    return Section(problems[0], thickness, -port.normal, held, problems[1])


def _require_no_layer_around(problem: Problem, faces: Integers, normal: Floats) -> None:
    """A line that is open to a layer on its way through it makes the fields grow."""
    mesh = problem.mesh
    beside = mesh.neighbours(faces // (2 * mesh.dimension))[0]
    for wall in (wall for wall in problem.walls if _is_absorbing_layer(problem, wall)):
        around = wall.faces[np.isin(wall.faces // (2 * mesh.dimension), beside)]
        vectors = mesh.face_vectors(around)
        if mesh.communicator.any((vectors @ normal > 0.9 * np.linalg.norm(vectors, axis=1)).any()):
            raise InputError(
                f"it is a hole in a boundary of kind {wall.kind!r}, with no wall between its line "
                "and that layer. Let the port cover that whole side of the mesh: its mode then "
                "takes in the layers at its rim."
            )


def given_materials(problem: Problem) -> list[str]:
    """Return the names of the parameters that a problem sets."""
    given = problem.statement.materials.items()
    return [name for name, field in given if not (field.quantity.is_source or is_default(field))]


def _arguments(problem: Problem, wall: Wall) -> dict[str, Quantity]:
    declared = problem.declarations
    return dict({**declared.boundary_kinds, **declared.interfaces}[wall.kind])


def _describe(problem: Problem, faces: Integers) -> dict[Any, Array]:
    """Arrays with a row for the cell behind each face, turned so that this is its front."""
    mesh, size = problem.mesh, problem.mesh.dimension
    cells, local = np.divmod(faces, 2 * size)
    turns, rows = views(size)[local, 0], np.arange(len(cells))[:, None]
    corners = mesh.corners(cells)[rows, old_corners(size)[turns]]
    turned = old_faces(size)[turns][:, _SIDES]
    sides = cells[:, None] * 2 * size + turned
    across, their_faces, _ = (table[rows, turned] for table in mesh.neighbours(cells))
    partners = whole_numbers(mesh, across.clip(0) * 2 * size + their_faces)
    facts: dict[Any, Array] = {
        "key": whole_numbers(mesh, faces),
        "front": corners[:, 1::2],
        "depth": (corners[:, 1::2] - corners[:, 0::2]).mean(axis=1),
        "sides": whole_numbers(mesh, sides),
        "partners": np.where(across < 0, -1, partners),
        "walls": np.full(sides.shape, -1),
    }
    places = Places(mesh, index=cells)
    for name in given_materials(problem):
        columns = problem.statement.materials[name].columns()
        values = [np.broadcast_to(c(places) if len(cells) else 0, len(cells)) for c in columns]
        facts["material", name] = np.stack(values, axis=-1)
    for number, wall in enumerate(problem.walls):
        is_on = np.isin(sides, wall.faces)
        facts["walls"][is_on] = number
        at = wall.faces.searchsorted(sides[is_on])
        known = {
            name: value[at] if np.ndim(value) else value for name, value in wall.values.items()
        }
        known |= {name: law.evaluate(known) for name, law in wall.formulas.items()}
        for name, quantity in _arguments(problem, wall).items():
            values = [known[component] for component in quantity.components(size)]
            table = np.zeros((*sides.shape, len(values)), complex)
            table[is_on] = np.stack([np.broadcast_to(v, len(at)) for v in values], axis=-1)
            facts["argument", number, name] = table
    return facts


def _side_faces(facts: dict[Any, Array]) -> Integers:
    count, sides = facts["sides"].shape
    return np.arange(count * (sides + 2)).reshape(count, -1)[:, _SIDES]


def _extruded(facts: dict[Any, Array], offset: Floats) -> Mesh:
    """The layer, cut where the cells have a wall between them and joined where periodic."""
    front = facts["front"]
    points, nodes = np.unique(front.reshape(-1, len(offset)), axis=0, return_inverse=True)
    nodes = nodes.reshape(len(front), -1)
    nodes = np.stack([nodes + len(points), nodes], axis=-1).reshape(len(front), -1)
    mesh: Mesh = Unstructured(np.concatenate([points, points + offset]), nodes)
    faces = _side_faces(facts)
    is_open = np.isin(faces, mesh.boundary_faces)
    number_of = dict(zip(facts["sides"].ravel().tolist(), faces.ravel().tolist(), strict=True))
    twins = np.array([number_of.get(p, -1) for p in facts["partners"][is_open].tolist()], int)
    a, b = faces[is_open][twins > faces[is_open]], twins[twins > faces[is_open]]
    if len(a):
        mesh = mesh.joined(join_twins(a, mesh.face_points(a), b, mesh.face_points(b))[0])
    inner_walls = faces[(facts["walls"] >= 0) & ~is_open]
    return mesh.cut(inner_walls) if len(inner_walls) else mesh


def _with_side_walls(layer: Problem, walls: Mapping[int, Wall], facts: dict[Any, Array]) -> Problem:
    faces, boundary = _side_faces(facts), layer.mesh.boundary_faces
    for number, wall in walls.items():
        is_on = facts["walls"] == number
        at, arguments = boundary.searchsorted(faces[is_on]), {}
        for name, quantity in _arguments(layer, wall).items():
            given = facts["argument", number, name][is_on]
            spread = np.tile(given[0], (len(boundary), 1))
            spread[at] = given
            arguments[name] = _shaped(quantity, spread, layer.mesh.dimension)
        chosen = np.isin(boundary, faces[is_on])
        if wall.two_sided:  # along the port's rim it has only one side in the section
            chosen &= np.isin(boundary, layer.mesh.cuts.faces)
        if chosen.any():
            layer = layer._with_wall("boundary", wall.kind, arguments, chosen)
    return layer


def _is_absorbing_layer(problem: Problem, wall: Wall) -> bool:
    """Such a layer has modes of its own, which are told from the guide's by leaving it out."""
    kind = problem.declarations.layers.get(wall.kind)
    return kind is not None and LAYER_COUNT in kind.arguments


def _shaped(quantity: Quantity, table: Array, size: int) -> Any:
    """Values `[place, component]` as a user would give them."""
    table = table if table.imag.any() else table.real
    parts = [column if (column != column[0]).any() else column[0].item() for column in table.T]
    if quantity.shape != "tensor":
        return parts if quantity.shape == "vector" else parts[0]
    given = dict(zip(quantity.indices(size), parts, strict=True))
    return [[given.get((i, k), given.get((k, i))) for k in range(size)] for i in range(size)]
