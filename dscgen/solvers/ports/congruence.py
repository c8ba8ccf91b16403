"""Telling whether two ports have the same cross-section, and so the same modes."""

from typing import Any

import numpy as np

from dscgen.problem.places import Places
from dscgen.problem.problem import Problem
from dscgen.solvers.ports.section import Section, given_materials
from dscgen.support.arrays import Array, Floats, Integers

_ALIKE = 1e-7  # relative: less could not show in S


def as_copy_of(section: Section, original: Section) -> Section | None:
    """Return the original with the section's `held`, if they differ by a shift or a mirroring."""
    turn = section.axis @ original.axis
    if abs(turn) < 1 - _ALIKE**2 or abs(section.thickness / original.thickness - 1) > _ALIKE:
        return None
    (ours, own_order), (theirs, their_order) = map(_contents, (section, original))
    if ours.keys() != theirs.keys() or (turn < 0 and not is_isotropic(section.problem)):
        return None
    for a, b in ((ours[key], theirs[key]) for key in ours):
        if a.shape != b.shape or (abs(a - b) > _ALIKE * abs(a).max(axis=0, initial=0)).any():
            return None
    return original._replace(held=their_order[own_order.argsort()][section.held])


def _contents(section: Section) -> tuple[dict[str, Array], Integers]:
    """Tables of the faces, materials and walls in the order of their places, and of the cells."""
    problem = section.layered or section.problem
    mesh, across = problem.mesh, np.eye(len(section.axis)) - np.outer(section.axis, section.axis)
    cells = mesh.centres()
    middle, size = cells.mean(axis=0), np.ptp(cells @ across, axis=0).max() + section.thickness

    def table(centres: Floats, *columns: Any) -> tuple[Array, Integers]:
        places = 2 + (centres - middle) @ across / size
        order = np.lexsort(places.round(6).T)
        values = (np.broadcast_to(column, len(places)) for column in columns)
        return np.column_stack([places, *values])[order], order

    found = {}
    values = problem.cell_values(slice(None)).values()
    found[f"cells {problem.laws_key}"], order = table(cells, mesh.volumes(), *values)
    found["faces"] = table(mesh.face_centres(np.arange(2 * cells.size)))[0]
    for i, wall in enumerate(problem.walls):
        found[f"{i} {wall.kind}"] = table(mesh.face_centres(wall.faces), *wall.values.values())[0]
    return found, order


def is_isotropic(problem: Problem) -> bool:
    """Whether no material has a direction, which a mirror would change."""
    for field in (problem.statement.materials[name] for name in given_materials(problem)):
        parts = [column(Places(problem.mesh)) for column in field.columns()]
        for axes, part in zip(field.quantity.indices(problem.mesh.dimension), parts, strict=True):
            if axes and np.any(part != parts[0] * (len(axes) == 2 and axes[0] == axes[1])):
                return False
    return True
