"""Finding each max or min in the coefficients that falls the same way in every cell.

A safeguard that a large mesh never needs then costs neither arithmetic nor memory.
"""

import numpy as np

from dscgen.algebra.evaluate import evaluate
from dscgen.algebra.graph import postorder, replacing
from dscgen.algebra.terms import Term, call
from dscgen.algebra.variables import OWN_CELL
from dscgen.maps.cycle import Cycle
from dscgen.plan.specialise import Known
from dscgen.runtime.order import Order
from dscgen.runtime.pointwise import compiled
from dscgen.runtime.thresholds import threshold

_WORTH_A_SURVEY = 4000  # cells
_WORTH_COMPILING = 20_000
_SAMPLES = 256


def settled_branches(cycle: Cycle, order: Order, known: Known, threads: int) -> dict[Term, Term]:
    """Each such call, after folding what is `known`, and the argument that it always gives."""
    if order.mesh.n_cells < threshold(_WORTH_A_SURVEY):
        return {}
    nodes = postorder(replacing(known.get).all(cycle.reflection.values()))
    choices = [
        n for n in nodes if n.op == "call" and n.value in ("max", "min") and n.depends == OWN_CELL
    ]
    trials = [(n, n.args[i], _wins(n, i)) for n in choices for i in (0, 1)]
    sample = order.inputs(np.random.default_rng(0).integers(order.mesh.n_cells, size=_SAMPLES))
    in_sample = evaluate([wins for *_, wins in trials], sample)
    trials = [trial for trial, wins in zip(trials, in_sample, strict=True) if np.all(wins)]
    if not trials:
        return {}
    tests = [wins for *_, wins in trials]
    is_large = order.mesh.n_cells >= _WORTH_COMPILING
    test = compiled(tests, threads) if is_large else lambda inputs: evaluate(tests, inputs)
    holds = np.ones(len(trials), bool)
    for ranks in order.batches():
        holds &= [np.all(wins) for wins in test(order.inputs(ranks))]
    return {choice: winner for (choice, winner, _), ok in zip(trials, holds, strict=True) if ok}


def _wins(choice: Term, position: int) -> Term:
    own, other = choice.args[position], choice.args[1 - position]
    return call("less_equal", *((other, own) if choice.value == "max" else (own, other)))
