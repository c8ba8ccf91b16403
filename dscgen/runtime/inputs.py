"""Checking the values that a simulation is given between steps."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from dscgen.problem.problem import Problem
from dscgen.support.errors import InputError, require_known

_COMPARED_CELLS = 4096  # a sample, since a look at all would cost more than many steps


def declared_inputs(problem: Problem, names: Iterable[str]) -> frozenset[str]:
    """Returns the names, if each is a parameter, a source or an argument of the scheme."""
    declared = problem.declarations
    kinds = (*declared.boundaries.values(), *declared.interfaces.values())
    valid = dict.fromkeys([*declared.parameters, *(name for kind in kinds for name in kind)])
    chosen = [names] if isinstance(names, str) else list(names)
    require_known("input", chosen, valid)
    return frozenset(chosen)


def quantity_of(constant: str) -> str:
    """Returns the quantity that a component such as `K.xy`, or a law's `K.xy#2`, belongs to."""
    return constant.partition("#")[0].partition(".")[0]


def require_only_inputs_differ(old: Problem, new: Problem, inputs: Collection[str]) -> None:
    """Refuses a problem that has another scheme, mesh or walls, or other undeclared values."""
    if not isinstance(new, Problem) or new.mesh.uncut is not old.mesh.uncut:
        raise InputError("new inputs must come as a problem on the simulation's own mesh.")
    walls = [[(wall.kind, len(wall.faces)) for wall in p.walls] for p in (old, new)]
    pairs = list(zip(old.walls, new.walls, strict=False))
    if (
        new.scheme.name != old.scheme.name
        or walls[0] != walls[1]
        or not all(np.array_equal(a.faces, b.faces) for a, b in pairs)
    ):
        raise InputError("new inputs cannot change the scheme, or the kind of any face.")
    cells = np.arange(0, old.mesh.n_cells, 1 + old.mesh.n_cells // _COMPARED_CELLS)
    tables = [(old.cell_values(cells), new.cell_values(cells))]
    tables += [(a.values, b.values) for a, b in pairs]
    changed = {quantity_of(name) for a, b in tables for name in _differing(a, b)}
    if undeclared := changed.difference(inputs):
        raise InputError(
            f"{min(undeclared)} has a new value, but is not an input of this simulation. "
            "Name it in Simulation(..., inputs=[...])."
        )


def _differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for name in old.keys() | new.keys():
        if name not in old or name not in new or np.any(old[name] != new[name]):
            yield name
