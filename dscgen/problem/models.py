"""The model of a problem: its scheme's equations with its laws and its walls."""

from weakref import WeakKeyDictionary

from dscgen.derivation.model.model import Model
from dscgen.problem.inputs import ProblemValues
from dscgen.spec.schemes import derived_from

_models: WeakKeyDictionary[object, dict[tuple[object, ...], Model]] = WeakKeyDictionary()


def model_of(problem: ProblemValues) -> Model:
    """Return the model with the walls of `problem.walls`, in their order.

    Only the form of the values counts, so problems that differ in numbers share one.
    """
    known, dimension = _models.setdefault(problem.scheme, {}), problem.mesh.dimension
    key = (dimension, problem.laws_key, *(wall.kind for wall in problem.walls))

    def lowered() -> Model:
        from dscgen.derivation.model.lower import lower  # late, since it imports sympy

        walls = [(wall.kind, wall.laws) for wall in problem.walls]
        return lower(problem.scheme, dimension, problem.laws, walls)

    if key not in known:
        known[key] = derived_from(problem.scheme, f"model {key}", lowered)
    return known[key]


def lawless_model_of(problem: ProblemValues) -> Model:
    """Return the model with constant values, and every kind of wall."""
    from dscgen.derivation.model.lower import lower

    return lower(problem.scheme, problem.mesh.dimension)
