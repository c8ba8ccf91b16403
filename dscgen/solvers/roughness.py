"""Telling a mesh's spurious modes, which change sign from cell to cell, from true ones."""

from collections.abc import Mapping, Sequence

import numpy as np

from dscgen.problem.problem import Problem
from dscgen.support.arrays import Array


def roughness_forms(problem: Problem, states: Sequence[Mapping[str, Array]]) -> tuple[Array, Array]:
    """Return two Hermitian forms of some states, whose ratio is the roughness of a combination.

    That is the sum over inner faces of the squared jump of the scheme's first field, over twice
    that of its squares on both sides: near 0 for a resolved wave, and 1 for a chequerboard.

    Args:
        problem: The one that they belong to.
        states: The outputs in cells, by component.
    """
    mesh, declared = problem.mesh, problem.declarations
    first = next(iter((declared.fields or declared.outputs).values()), None)
    names = first.components(mesh.dimension) if first else ()
    forms = np.zeros((2, len(states), len(states)), complex)
    for chunk in mesh.chunks():
        cells, across = mesh.numbers(chunk), mesh.neighbours(chunk)[0]
        rows, faces = np.nonzero((across >= 0) & mesh.ownership().owns(cells)[:, None])
        weights = np.sqrt(mesh.volumes(chunk))[rows]
        for name in names:
            here, there = (
                np.array([state[name][at] for state in states]) * weights
                for at in (cells[rows], across[rows, faces])
            )
            jump, mean = here - there, here + there
            forms += [jump.conj() @ jump.T, mean.conj() @ mean.T]
    jumps, means = mesh.communicator.sum(forms)
    return jumps, jumps + means
