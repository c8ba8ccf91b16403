"""Saying where and why a run stopped."""

import numpy as np

from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.graph import iterates
from dscgen.mesh.geometry import place
from dscgen.problem.problem import Problem


def failure_message(
    problem: Problem, cycle: Cycle, time_step: float, step: int, cell: int, in_newton: bool
) -> str:
    """Says at which step and cell a run stopped, and gives the likely causes."""
    mesh = problem.mesh
    held = mesh.ownership().own_places(np.array([cell]))
    centre = mesh.communicator.first(place(mesh.centres(held)[0]) if len(held) else None)
    where = f"step {step:,} (t = {step * time_step:.6g} s), in cell {cell} at {centre}"
    if in_newton:
        return (
            f"Newton's method did not converge in {where}. The equations there may have no "
            "solution near the last one: check the values given there, or take a smaller step."
        )
    causes = [f"The likely cause is that the step of {time_step:.6g} s is not stable there"]
    for name in problem._thick_layers:
        is_inside = mesh.communicator.any(bool(problem.layer_cells(name)[held].any()))
        causes.append(f"that the layer {name}{', where that cell is,' * is_inside} feeds a mode")
    terms = [*cycle.reflection.values(), *cycle.connection[0]]
    terms += [term for wall in cycle.walls for term in wall.returns]
    if iterates(terms):
        causes.append("that Newton's method did not converge")
    if problem.laws or any(wall.laws for wall in problem.walls):
        causes.append("that a value which varies during the run left its range")
    return (
        f"the run diverged by {where}. {', or '.join(causes)}. "
        "Give a shorter `step`, or ask `dscgen stability` whether that would help."
    )
