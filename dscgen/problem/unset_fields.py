"""Warning of a field that is left to start at zero, where the equations read its very value."""

import warnings
from collections.abc import Callable, Collection, Iterable

import numpy as np

from dscgen.derivation.maps.derive import has_link_lines
from dscgen.derivation.model.model import Model, Relation
from dscgen.ir.graph import replacing, variables
from dscgen.ir.linearity import is_linear
from dscgen.ir.terms import ZERO, leaf
from dscgen.ir.variables import Role, Var
from dscgen.problem.models import lawless_model_of, model_of
from dscgen.problem.problem import Problem
from dscgen.problem.values.entries import is_default
from dscgen.spec.schemes import derived_from
from dscgen.support.errors import DscgenWarning

_SHIFT = leaf(Var(Role.UNKNOWN, "shift"))


def warn_of_unset_fields(problem: Problem, read_elsewhere: Collection[str] = ()) -> None:
    """Warn of each scalar field with no start value, if zero is unlikely to be meant.

    Zero is the natural start of a velocity or a wave. It is a mere convention for a field whose
    fluxes follow only its differences, and that matters once a value or a wall is nonlinear in it.

    Args:
        problem: A checked one, which is to be stepped from its start. All ranks make the call.
        read_elsewhere: The fields on which the materials of other parts depend.
    """
    for name, given in problem.statement.initial.items():
        if not is_default(given) or given.quantity.shape != "scalar":
            continue
        reader = "a material of another part" if name in read_elsewhere else _reader(problem, name)
        if reader and _of_scheme(problem, name, _has_arbitrary_zero):
            warnings.warn(
                f"{name} is given no start value, and so starts at 0, but {reader} depends on its "
                f"absolute value. Give {name} in [initial], even if it is to be 0.",
                DscgenWarning,
                stacklevel=2,
            )


def _reader(problem: Problem, name: str) -> str | None:
    """Name what makes the equations nonlinear in a field, other than the scheme itself."""
    model, ranks = model_of(problem), problem.mesh.communicator
    if not _is_nonlinear(model.relations, name):
        return None
    if laws := problem.depending_on(name):
        return f"the law of {laws[0]!r}"
    if _of_scheme(problem, name, _is_nonlinear_inside):
        return None
    for wall, modelled in zip(problem.walls, model.walls, strict=True):
        zeros = [key for key, values in wall.values.items() if not ranks.any(bool(np.any(values)))]
        if _is_nonlinear(modelled.equations, name, zeros):
            return f"a wall of kind {wall.kind!r}"
    return "a material" if _is_nonlinear(model.node, name) else None


def _is_nonlinear(relations: Iterable[Relation], name: str, zeros: Collection[str] = ()) -> bool:
    """Tell whether an equation that holds a field is nonlinear, with some arguments at zero."""
    given = replacing(lambda v: ZERO if v.role == Role.ARGUMENT and v.name in zeros else None)
    terms = (given(relation.term) if zeros else relation.term for relation in relations)
    return any(name in {v.name for v in variables([x])} for x in terms if not is_linear(x))


def _of_scheme(problem: Problem, name: str, question: Callable[[Model, str], bool]) -> bool:
    """Ask about a field in the scheme's own equations. Those need sympy, so the answer is kept."""
    key = f"{question.__name__} {name} {problem.mesh.dimension}"
    return derived_from(problem.scheme, key, lambda: question(lawless_model_of(problem), name))


def _is_nonlinear_inside(model: Model, name: str) -> bool:
    return _is_nonlinear((*model.node, *model.port), name)


def _has_arbitrary_zero(model: Model, name: str) -> bool:
    """Tell whether the port equations still hold if a constant is added to a field."""

    def holds(roles: Collection[Role]) -> bool:
        shifted = replacing(
            lambda var: leaf(var) + _SHIFT if var.name == name and var.role in roles else None
        )
        return all(shifted(relation.term) == relation.term for relation in model.port)

    # Ports that hold a flux stay as they are.
    return not has_link_lines(model) and (holds([Role.NODE, Role.PORT]) or holds([Role.NODE]))
