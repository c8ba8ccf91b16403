"""Start values that a spec derives from others, in terms of those that a case gives."""

from collections.abc import Callable, Mapping

from sympy import Expr

from dscgen.derivation.model.checks import fault
from dscgen.ir.graph import postorder, replacing
from dscgen.ir.terms import ZERO, Term, leaf
from dscgen.ir.variables import HISTORIES, Role, Var, history_label
from dscgen.spec.definition import Definition


def start_values(
    definition: Definition,
    given: Mapping[Var, Term],
    derived: Mapping[Var, Term],
    convert: Callable[[Expr], Term],
) -> dict[Var, Term]:
    """Resolve the formulas of `Spec.start`.

    Args:
        given: The start of each total, as a case gives it.
        derived: Formulas in other totals, which are read at the start. One that reads its own
            total gets the given value.
        convert: Turns the spec's expressions into terms.
    """
    formulas = dict(derived)
    places = {var: formula.place for var, formula in definition.derived_start.items()}
    for port in given:
        node = Var(Role.NODE, port.name)
        if port.role == Role.PORT and node in derived and port not in derived:
            centre = [convert(x) for x in definition.cell.faces[port.at[0]].centre]
            formulas[port] = _at_port(derived[node], port.at, centre)
            places[port] = places[node]

    def value(var: Var, waiting: tuple[Var, ...]) -> Term:
        if var not in formulas or waiting[-1:] == (var,):
            return given[var]
        if var in waiting:
            cause = f"the start of {history_label(var)} depends on itself through others."
            raise fault(places[var], f"{cause} Derive each from values that a case gives.")
        if any(node.op == "sum" for node in postorder([formulas[var]])):
            raise fault(places[var], "a start value cannot depend on a running sum.")

        def at_start(read: Var) -> Term | None:
            if read.role not in HISTORIES:
                return ZERO if read.role == Role.TIME else None
            if read._replace(delay=0) not in given:
                raise fault(
                    places[var],
                    f"a start value cannot depend on {history_label(read)}, since the start of "
                    "channels follows from the others. Use fields and variables.",
                )
            return value(read._replace(delay=0), (*waiting, var))

        return replacing(at_start)(formulas[var])

    return {var: value(var, ()) for var in given}


def _at_port(formula: Term, at: tuple[int, ...], centre: list[Term]) -> Term:
    """Move a formula from the node to the centre of a face."""

    def moved(var: Var) -> Term | None:
        if var.role == Role.GEOMETRY and var.name == "centre":
            return centre[var.at[0]]
        is_field = var.role == Role.NODE and not var.at
        return leaf(var._replace(role=Role.PORT, at=at)) if is_field else None

    return replacing(moved)(formula)
