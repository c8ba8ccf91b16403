"""How a term depends on the fields."""

from enum import IntEnum

from dscgen.ir.graph import postorder, varies
from dscgen.ir.terms import Term


class Kind(IntEnum):
    """The ways to depend on the fields, from the simplest up."""

    CONSTANT = 0
    LINEAR = 1
    MEAN = 2
    """A function of period means and magnitudes, so that it has no phase."""
    OTHER = 3


def kind_of(term: Term) -> Kind:
    """Classify a term. One with a constant part besides still counts as linear."""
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


def is_linear(term: Term) -> bool:
    """Return whether a term is linear in the fields, apart from a constant."""
    return kind_of(term) <= Kind.LINEAR
