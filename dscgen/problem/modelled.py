"""The model and the cycle of a problem."""

from weakref import WeakKeyDictionary

from dscgen.algebra.store import remembered
from dscgen.maps.cycle import Cycle
from dscgen.maps.derive import derive
from dscgen.model.model import Model
from dscgen.problem.problem import Problem

_models: WeakKeyDictionary[Problem, Model] = WeakKeyDictionary()


def model_of(problem: Problem) -> Model:
    """Its walls are those of `problem.walls`, in their order."""
    from dscgen.model.lower import lower

    if problem not in _models:
        walls = [(wall.kind, wall.laws) for wall in problem.walls]
        _models[problem] = lower(problem.scheme, problem.mesh.dimension, problem.laws, walls)
    return _models[problem]


def cycle_of(model: Model, form: str | None = None) -> Cycle:
    return remembered(f"cycle {model.name} {model.fingerprint} {form}", lambda: derive(model, form))
