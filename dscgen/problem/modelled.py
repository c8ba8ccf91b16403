"""The model and the cycle of a problem."""

from weakref import WeakKeyDictionary

from dscgen.algebra.store import remembered
from dscgen.maps.cycle import Cycle
from dscgen.maps.derive import derive
from dscgen.model.model import Model
from dscgen.problem.problem import Problem

_models: WeakKeyDictionary[object, dict[tuple[object, ...], Model]] = WeakKeyDictionary()


def model_of(problem: Problem) -> Model:
    """Its walls are those of `problem.walls`, in their order. Only the form of values counts."""
    from dscgen.model.lower import lower

    known, dimension = _models.setdefault(problem.scheme, {}), problem.mesh.dimension
    key = (dimension, problem.laws_key, *(wall.kind for wall in problem.walls))
    if key not in known:
        walls = [(wall.kind, wall.laws) for wall in problem.walls]
        known[key] = lower(problem.scheme, dimension, problem.laws, walls)
    return known[key]


def cycle_of(model: Model, form: str | None = None) -> Cycle:
    return remembered(f"cycle {model.name} {model.fingerprint} {form}", lambda: derive(model, form))
