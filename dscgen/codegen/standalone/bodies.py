"""The statements of each generated function, with values named as the templates name them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dscgen.codegen.emit.printer import statements
from dscgen.codegen.plan.plan import Loop
from dscgen.codegen.standalone.loops import GeneralPlan
from dscgen.codegen.standalone.names import CNames, StructMember, identifier_of
from dscgen.ir.terms import Term
from dscgen.ir.variables import Role, Var

Load = Callable[[Var], str]


def bodies(plan: GeneralPlan, names: CNames, real: str) -> dict[str, Any]:
    def constant(var: Var) -> str:
        match var.role:
            case Role.GEOMETRY:
                return f"cell->{var.name}" + "".join(f"[{i}]" for i in var.at)
            case Role.PARAMETER:
                return f"cell->parameter[{identifier_of(names.parameters, var.name)}]"
            case Role.INITIAL:
                return f"cell->initial[{identifier_of(names.fields, var.name)}]"
            case Role.ARGUMENT:
                return f"argument[{identifier_of(names.arguments, var.name, var.at[0])}]"
            case Role.CELL_CONSTANT:
                return f"{'ab'[var.side]}[{var.at[0]}]"
        return {Role.STEP: "tau", Role.TIME: "t"}[var.role]

    def in_double(results: Mapping[str, Term], load: Load = constant) -> list[str]:
        return statements(results, load, "double")

    def clock(loop: Loop) -> list[str]:
        return in_double(_numbered("now[{}]", loop.clock))

    def in_cell(var: Var) -> str:
        if var.role == Role.INPUT:
            return f"source[{plan.sources.index(var.name)} * LANES + lane]"
        return _stored(var, "c[{} * LANES + lane]", real) or f"a[{plan.rows[var]} * LANES + lane]"

    def on_link(var: Var) -> str:
        return _stored(var, "c[{}]", real) or f"{'ab'[var.side]}[{var.at[1]} * LANES]"

    def on_wall(var: Var) -> str:
        if var.role == Role.INPUT and var.at:
            return constant(var._replace(role=Role.ARGUMENT))
        if var.role == Role.INPUT:
            return f"parameter[{identifier_of(names.parameters, var.name)}]"
        return _stored(var, "c[{}]", "double") or f"a[{var.at[1]} * LANES]"

    def after_step(var: Var) -> str:
        if var not in plan.observed:
            return constant(var)
        return f"seen[{list(plan.observed).index(var)} * LANES]"

    def assigned(loop: Loop, place: Load) -> list[str]:
        return statements({place(var): term for var, term in loop.results.items()}, place, real)

    def of_kind(kind: int, role: Role) -> list[tuple[Var, Term]]:
        return [(v, t) for v, t in plan.walls.results.items() if (v.role, v.at[0]) == (role, kind)]

    kinds = range(len(names.boundaries))
    return {
        "time_step": in_double({"*step": plan.time_step} if plan.time_step else {}),
        "set_up_cell": in_double(
            _numbered("met[{}]", list(plan.requirements.values()))
            | _numbered("c[{}]", plan.reflection.coefficients)
            | _numbered("cell_constant[{}]", plan.cell_constants)
            | {f"start[{plan.rows[var]}]": term for var, term in plan.start.items()}
        ),
        "set_up_links": [in_double(_numbered("c[{}]", link.coefficients)) for link in plan.links],
        "set_up_wall": in_double(_numbered("c[{}]", plan.walls.coefficients)),
        "reflect": assigned(plan.reflection, in_cell),
        "reflect_clock": clock(plan.reflection),
        "observe": statements(
            _numbered("seen[{} * LANES + lane]", list(plan.observed.values())), in_cell, real
        ),
        "links": [assigned(link, on_link) for link in plan.links],
        "link_clocks": [clock(link) for link in plan.links],
        "walls": [
            in_double({on_wall(var): term for var, term in of_kind(kind, Role.RETURNED)}, on_wall)
            for kind in kinds
        ],
        "wall_clock": clock(plan.walls),
        "wall_outputs": [
            in_double(_named(names.wall_outputs, terms), on_wall)
            for kind in kinds
            for terms in [{var.name: term for var, term in of_kind(kind, Role.PORT)}]
        ],
        "start_outputs": in_double(_named(names.outputs, plan.start_outputs)),
        "outputs": in_double(_named(names.outputs, plan.outputs), after_step),
    }


def _stored(var: Var, coefficient: str, c_type: str) -> str | None:
    """Where a loop finds a value that was hoisted out of it."""
    if var.role == Role.TIME:
        return f"({c_type})now[{var.at[0]}]"
    return coefficient.format(var.at[0]) if var.role == Role.CELL_CONSTANT else None


def _numbered(pattern: str, terms: Sequence[Term]) -> dict[str, Term]:
    return {pattern.format(i): term for i, term in enumerate(terms)}


def _named(members: Sequence[StructMember], terms: Mapping[str, Term]) -> dict[str, Term]:
    return {f"out[{member.identifier}]": terms[member.name] for member in members}
