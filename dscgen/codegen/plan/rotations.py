"""Whether cells may be renumbered to line up with a block, and what that does to their state."""

from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.graph import replacing, varies
from dscgen.ir.rotation import rotating, signed_positions
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import Role, Var
from dscgen.support.cell import compositions, old_faces, rotations, spin_of, views

Images = dict[Var, tuple[Var, int]]
"""For each value of the rotated cell, the value of the cell as numbered and the sign."""


def state_images(cycle: Cycle) -> list[Images] | None:
    """Per turn. None if the scheme's result depends on how a cell's axes are numbered."""
    dimension = cycle.dimension
    generators = {int(views(dimension)[3, 0]), int(views(dimension)[1, -1])} - {0}
    steps = {rotation: _images(cycle, rotation) for rotation in generators}
    found: dict[int, Images] = {0: {var: (var, 1) for var in cycle.meanings}}
    for rotation, step in steps.items():
        if step is None or not _is_covariant(cycle, rotation, step):
            return None
    reached = [0]
    for first in reached:
        for second, step in steps.items():
            rotation = int(compositions(dimension)[second, first])
            if step is not None and rotation not in found:
                earlier = found[first]
                found[rotation] = {
                    v: (earlier[w][0], s * earlier[w][1]) for v, (w, s) in step.items()
                }
                reached.append(rotation)
    return [found[rotation] for rotation in range(len(rotations(dimension)))]


def _images(cycle: Cycle, rotation: int) -> Images | None:
    memory = [var for var in cycle.meanings if var.role == Role.MEMORY]
    meanings = [cycle.meanings[var] for var in memory]
    positions = signed_positions(rotating(cycle.dimension, rotation).all(meanings), meanings)
    if positions is None:
        return None
    images = {var: (memory[i], sign) for var, (i, sign) in zip(memory, positions, strict=True)}
    for var in cycle.meanings:
        if var.role != Role.MEMORY:
            face, position = var.at
            orientation = cycle.orientations[spin_of(cycle.dimension)[rotation, face]]
            position, sign = (
                orientation.messages if var.role == Role.SENT else orientation.returns
            )[position]
            images[var] = (
                var._replace(at=(int(old_faces(cycle.dimension)[rotation, face]), position)),
                sign,
            )
    return images


def _is_covariant(cycle: Cycle, rotation: int, images: Images) -> bool:
    relabel = replacing(
        lambda var: images[var][1] * leaf(images[var][0]) if var in images else None, varies
    )

    def rotated(term: Term) -> Term:
        return rotating(cycle.dimension, rotation)(relabel(term))

    return all(rotated(term) == term for term in cycle.outputs.values()) and all(
        rotated(term) == images[var][1] * terms[images[var][0]]
        for terms in (cycle.reflection, cycle.start)
        for var, term in terms.items()
    )
