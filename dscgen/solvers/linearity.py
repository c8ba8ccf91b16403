"""How terms and models depend on the fields and on time."""

from collections.abc import Iterable
from enum import IntEnum

from dscgen.derivation.model.model import Model, Relation
from dscgen.ir.graph import postorder, varies
from dscgen.ir.terms import Term
from dscgen.ir.variables import TIME
from dscgen.problem.problem import Problem
from dscgen.support.errors import InputError


class Kind(IntEnum):
    CONSTANT = 0
    LINEAR = 1
    MEAN = 2
    """A function of period means and magnitudes, so that it has no phase."""
    OTHER = 3


def kind_of(term: Term) -> Kind:
    kinds: dict[int, Kind] = {}
    for node in postorder([term], varies):
        inner = [kinds[id(arg)] for arg in node.args] if varies(node) else []
        kinds[id(node)] = _combined(node, inner) if varies(node) else Kind.CONSTANT
    return kinds[id(term)]


def _combined(node: Term, inner: list[Kind]) -> Kind:
    varying = {kind for kind in inner if kind}
    if varying == {Kind.MEAN}:
        return Kind.MEAN
    if varying - {Kind.LINEAR}:
        return Kind.OTHER
    match node.value if node.op == "call" else node.op:
        case "var" | "add" | "neg" | "sum":
            return Kind.LINEAR
        case "mul" if not all(inner):
            return Kind.LINEAR
        case "div" if not inner[1]:
            return Kind.LINEAR
        case "select" if not inner[0]:
            return Kind.LINEAR
        case "mean_product" | "abs":
            return Kind.MEAN
    return Kind.OTHER


def relations(model: Model) -> Iterable[Relation]:
    return (*model.node, *model.port, *(r for wall in model.walls for r in wall.equations))


def first_nonlinear(model: Model) -> Relation | None:
    return next((r for r in relations(model) if kind_of(r.term) > Kind.LINEAR), None)


def require_timeless(problem: Problem, model: Model, goal: str) -> None:
    timed = problem.depending_on("t") or [
        f"the equation at {r.place}" for r in relations(model) if r.term.depends & TIME
    ]
    if timed:
        raise InputError(
            f"{goal} needs values that do not change, but {' and '.join(timed)} depends on t. "
            "Remove t, or step through time."
        )
