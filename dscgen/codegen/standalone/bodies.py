"""The statements of each generated function, with values named as the templates name them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dscgen.codegen.emit.printer import statements
from dscgen.codegen.plan.plan import Loop, Plan
from dscgen.codegen.standalone.changing import Derived
from dscgen.codegen.standalone.loops import undriven
from dscgen.codegen.standalone.names import CNames, Member, identifier_of
from dscgen.ir.graph import variables
from dscgen.ir.terms import Term
from dscgen.ir.variables import Role, Var

Load = Callable[[Var], str]


def bodies(derived: Derived, plan: Plan, walls: Loop, names: CNames, real: str) -> dict[str, Any]:
    """Print the formulas: the lines of each function, or a list of them for each loop or kind."""
    stored = [*names.parameters, *names.hidden]
    # The coefficients that only sources need come last, so that other cells do not load them.
    plain = undriven(plan)
    needed = {var.at[0] for var in variables(plain.values()) if var.role == Role.CELL_CONSTANT}
    order = sorted(range(len(plan.reflection.coefficients)), key=lambda i: i not in needed)

    def constant(var: Var) -> str:
        cell = ("cell", "other")[var.side]
        match var.role:
            case Role.GEOMETRY:
                return f"{cell}->{var.name}" + "".join(f"[{i}]" for i in var.at)
            case Role.PARAMETER:
                return f"{cell}->parameter[{identifier_of(stored, var.name)}]"
            case Role.INITIAL:
                return f"{cell}->initial[{identifier_of(names.fields, var.name)}]"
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
            return f"source[{[m.key for m in names.sources].index(var.name)} * LANES + lane]"
        if var.role == Role.CELL_CONSTANT:
            return f"c[{order.index(var.at[0])} * LANES + lane]"
        return _stored(var, "", real) or f"a[{plan.rows[var]} * LANES + lane]"

    def reflection(results: Mapping[Var, Term]) -> list[str]:
        return statements({in_cell(var): term for var, term in results.items()}, in_cell, real)

    def on_link(var: Var) -> str:
        slot = f"{'ab'[var.side]}[{var.at[-1]} * LANES]"
        return _stored(var, "c[{} * link_count + i]", real) or slot

    def on_wall(var: Var) -> str:
        if var.role == Role.INPUT and var.at:
            return constant(var._replace(role=Role.ARGUMENT))
        if var.role == Role.INPUT:
            return f"parameter[{var.side}][{identifier_of(names.parameters, var.name)}]"
        slot = f"b[{var.at[-1]}]" if var.side else f"a[{var.at[-1]} * LANES]"
        return _stored(var, "c[{}]", "double") or slot

    def after_step(var: Var) -> str:
        if var not in plan.observed:
            return constant(var)
        return f"seen[{list(plan.observed).index(var)} * LANES]"

    def connection(loop: Loop) -> dict[str, Any]:
        """One that computes goes through a buffer, so that its arithmetic vectorises."""
        is_swap = not any(
            t.args and (t.op != "neg" or t.args[0].args) for t in loop.results.values()
        )
        buffered = {f"returned[{v.side}][{v.at[1]}][i - first]": t for v, t in loop.results.items()}
        results = (
            {on_link(var): term for var, term in loop.results.items()} if is_swap else buffered
        )
        return {
            "is_swap": is_swap,
            "clock": clock(loop),
            "lines": statements(results, on_link, real),
        }

    def of_kind(kind: int, role: Role) -> list[tuple[Var, Term]]:
        return [(v, t) for v, t in walls.results.items() if (v.role, v.at[0]) == (role, kind)]

    kinds, loops = range(len(names.kinds)), distinct_links(plan)
    return {
        "time_step": in_double({"*step": derived.time_step} if derived.time_step else {}),
        "set_up_cell": in_double(
            _numbered("met[{}]", list(derived.requirements.values()))
            | _numbered("c[{}]", [plan.reflection.coefficients[i] for i in order])
            | _numbered("cell_constant[{}]", plan.cell_constants.values)
            | {f"start[{plan.rows[var]}]": term for var, term in plan.start.items()}
        ),
        "set_up_links": [in_double(_numbered("c[{}]", link.coefficients)) for link in loops],
        "set_up_wall": in_double(_numbered("c[{}]", walls.coefficients)),
        "reflect": reflection(plan.reflection.results),
        "reflect_undriven": reflection(plain) if names.sources else None,
        "undriven_coefficients": len(needed),
        "reflect_clock": clock(plan.reflection),
        "observe": statements(
            _numbered("seen[{} * LANES + lane]", list(plan.observed.values())), in_cell, real
        ),
        "links": [connection(link) for link in loops],
        "walls": [
            in_double({on_wall(var): term for var, term in of_kind(kind, Role.RETURNED)}, on_wall)
            for kind in kinds
        ],
        "wall_clock": clock(walls),
        "wall_outputs": [
            in_double(_named(names.wall_outputs, terms), on_wall)
            for kind in kinds
            for terms in [{var.name: term for var, term in of_kind(kind, Role.PORT)}]
        ],
        "start_outputs": in_double(_named(names.outputs, derived.cycle.start_outputs)),
        "outputs": in_double(_named(names.outputs, plan.outputs), after_step),
    }


def distinct_links(plan: Plan) -> list[Loop]:
    """List the loops over inner faces. Orientations whose maps are alike share one."""
    return [loop for i, loop in enumerate(plan.links) if loop not in plan.links[:i]]


def _stored(var: Var, coefficient: str, c_type: str) -> str | None:
    """Say where a loop finds a value that was hoisted out of it."""
    if var.role == Role.TIME:
        return f"({c_type})now[{var.at[0]}]"
    return coefficient.format(var.at[0]) if var.role == Role.CELL_CONSTANT else None


def _numbered(pattern: str, terms: Sequence[Term]) -> dict[str, Term]:
    return {pattern.format(i): term for i, term in enumerate(terms)}


def _named(members: Sequence[Member], terms: Mapping[str, Term]) -> dict[str, Term]:
    return {f"out[{member.identifier}]": terms[member.key] for member in members}
