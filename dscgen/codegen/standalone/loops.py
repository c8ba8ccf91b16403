"""The loops of a kernel that knows nothing of its mesh or materials."""

from dataclasses import dataclass

from dscgen.codegen.plan.faces import Connection, uses_cell_constants
from dscgen.codegen.plan.hoist import hoisted
from dscgen.codegen.plan.plan import CellConstants, Loop, lane_count
from dscgen.codegen.plan.planner import divides_exactly, slot_rows, with_observed
from dscgen.codegen.plan.specialise import specialised
from dscgen.codegen.standalone.changing import Derived
from dscgen.ir.graph import Rewriter, postorder, replacing, variables, varies
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import Role, Var
from dscgen.support.cell import views


@dataclass(frozen=True)
class GeneralPlan:
    """A cell has one slot for each value at a face, as in a `Plan` that works in place.

    Changing inputs stay in the loops, as variables with the role `Role.INPUT`. An argument's
    `at` is its boundary kind.
    """

    lanes: int
    slots: int
    rows: dict[Var, int]
    sources: list[str]
    requirements: dict[str, Term]
    time_step: Term | None
    start: dict[Var, Term]
    start_outputs: dict[str, Term]
    reflection: Loop
    observed: dict[Var, Term]
    """What the outputs need of a step. It shares the reflection's coefficients and clock."""
    outputs: dict[str, Term]
    cell_constants: tuple[Term, ...]
    viewed_cell_constants: list[list[list[int]]]
    """`[face, orientation, j]`: the signed position, from 1, of the viewed `cell_constant(j)`."""
    links: tuple[Loop, ...]
    links_use_sources: bool
    walls: Loop
    """All kinds share their coefficients. Results are `wall_result`s."""
    has_newton: bool

    @property
    def row_count(self) -> int:
        return max(self.rows.values()) + 1


def wall_result(kind: int, key: int | str) -> Var:
    """The value returned at this position, or the output of this name."""
    if isinstance(key, str):
        return Var(Role.PORT, key, (kind,))
    return Var(Role.RETURNED, at=(kind, key))


def general_plan(derived: Derived, precision: str) -> GeneralPlan:
    cycle = derived.cycle
    node, connection = specialised(cycle, {}), Connection(cycle, {})
    sources = [name for kind, name in derived.changing if kind is None]

    close, unhoist = node.closing(), _unhoisting(derived)
    outputs = {name: unhoist(term) for name, term in node.outputs.items()}
    needed = [var for var in variables(outputs.values()) if varies(leaf(var))]
    reflection, observed = with_observed(
        {var: unhoist(close(term)) for var, term in node.state.items()},
        {var: unhoist(close(leaf(var))) for var in needed},
    )

    exact = divides_exactly(cycle, precision)
    links = tuple(hoisted(connection.anywhere(k), exact) for k in range(len(cycle.orientations)))
    has_cell_constants = uses_cell_constants([term for link in links for term in link.coefficients])
    cell_constants = connection.cell_constants() if has_cell_constants else CellConstants()
    walls = _walls(derived)

    results = [term for loop in (reflection, *links, walls) for term in loop.results.values()]
    stepped = postorder([*results, *observed.values()])
    return GeneralPlan(
        lanes=lane_count(precision),
        slots=cycle.slot_count,
        rows=slot_rows(cycle, node),
        sources=sources,
        requirements=derived.requirements,
        time_step=derived.time_step,
        start=node.start,
        start_outputs=cycle.start_outputs,
        reflection=reflection,
        observed=observed,
        outputs=outputs,
        cell_constants=cell_constants.values,
        viewed_cell_constants=[
            [
                [sign * (at + 1) for at, sign in cell_constants.of_rotation[rotation]]
                for rotation in rotations
            ]
            for rotations in (views(cycle.dimension) if has_cell_constants else ())
        ],
        links=links,
        links_use_sources=any(var.name in sources for var in variables(cell_constants.values)),
        walls=walls,
        has_newton=any(term.op == "newton" for term in stepped),
    )


def _unhoisting(derived: Derived, kind: int | None = None) -> Rewriter:
    """Makes the changing inputs look like fields, and ties arguments to their kind."""

    def replace(var: Var) -> Term | None:
        if var.role == Role.PARAMETER and (None, var.name) in derived.changing:
            return leaf(Var(Role.INPUT, var.name))
        if var.role != Role.ARGUMENT or kind is None:
            return None
        changes = (derived.cycle.walls[kind].kind, var.name) in derived.changing
        return leaf(Var(Role.INPUT if changes else Role.ARGUMENT, var.name, (kind,)))

    return replacing(replace)


def _walls(derived: Derived) -> Loop:
    results: dict[Var, Term] = {}
    for kind, wall in enumerate(derived.cycle.walls):
        unhoist = _unhoisting(derived, kind)
        results |= {wall_result(kind, i): unhoist(term) for i, term in enumerate(wall.returns)}
        results |= {wall_result(kind, name): unhoist(term) for name, term in wall.outputs.items()}
    return hoisted(results, exact_division=True)
