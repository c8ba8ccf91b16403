"""Whether cells may be renumbered to line up with a block, and what that does to their state."""

from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.graph import replacing, varies
from dscgen.ir.rotation import signed_positions, turning
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import Role, Var
from dscgen.support.cell import compositions, old_faces, spin_of, turns, views

Images = dict[Var, tuple[Var, int]]
"""For each value of the turned cell, the value of the cell as numbered that it is, and the sign."""


def state_images(cycle: Cycle) -> list[Images] | None:
    """Per turn. None if the scheme's result depends on how a cell's axes are numbered."""
    dimension = cycle.dimension
    generators = {int(views(dimension)[3, 0]), int(views(dimension)[1, -1])} - {0}
    steps = {turn: _images(cycle, turn) for turn in generators}
    found: dict[int, Images] = {0: {var: (var, 1) for var in cycle.meanings}}
    for turn, step in steps.items():
        if step is None or not _is_covariant(cycle, turn, step):
            return None
    reached = [0]
    for first in reached:
        for second, step in steps.items():
            turn = int(compositions(dimension)[second, first])
            if step is not None and turn not in found:
                earlier = found[first]
                found[turn] = {v: (earlier[w][0], s * earlier[w][1]) for v, (w, s) in step.items()}
                reached.append(turn)
    return [found[turn] for turn in range(len(turns(dimension)))]


def _images(cycle: Cycle, turn: int) -> Images | None:
    memory = [var for var in cycle.meanings if var.role == Role.MEMORY]
    meanings = [cycle.meanings[var] for var in memory]
    positions = signed_positions(turning(cycle.dimension, turn).all(meanings), meanings)
    if positions is None:
        return None
    images = {var: (memory[i], sign) for var, (i, sign) in zip(memory, positions, strict=True)}
    for var in cycle.meanings:
        if var.role != Role.MEMORY:
            face, position = var.at
            twist = cycle.twists[spin_of(cycle.dimension)[turn, face]]
            position, sign = (twist.messages if var.role == Role.SENT else twist.returns)[position]
            images[var] = (
                var._replace(at=(int(old_faces(cycle.dimension)[turn, face]), position)),
                sign,
            )
    return images


def _is_covariant(cycle: Cycle, turn: int, images: Images) -> bool:
    relabel = replacing(
        lambda var: images[var][1] * leaf(images[var][0]) if var in images else None, varies
    )

    def turned(term: Term) -> Term:
        return turning(cycle.dimension, turn)(relabel(term))

    return all(turned(term) == term for term in cycle.outputs.values()) and all(
        turned(term) == images[var][1] * terms[images[var][0]]
        for terms in (cycle.reflection, cycle.start)
        for var, term in terms.items()
    )
