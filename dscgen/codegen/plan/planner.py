"""Choosing a kernel's shape, and putting its loops together."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from dscgen.codegen.plan.faces import Connection, at_wall, uses_cell_constants
from dscgen.codegen.plan.hoist import hoisted
from dscgen.codegen.plan.plan import LINE_BYTES, CellConstants, Loop, Plan, lane_count
from dscgen.codegen.plan.specialise import Known, Node, settling, specialised
from dscgen.codegen.plan.stencil import Stencil, as_stencil
from dscgen.derivation.maps.cycle import Cycle, Form, returned, sent
from dscgen.ir.graph import variables, varies
from dscgen.ir.store import fingerprint
from dscgen.ir.terms import Term, leaf
from dscgen.ir.variables import Role, Var


class Facts(NamedTuple):
    """What a problem and the processor let a kernel take for granted."""

    known: Known
    arguments: Sequence[Known]
    """What is known of each wall's."""
    settled: dict[Term, Term]
    """Calls that always give one of their arguments. They never change what the state is."""
    all_in_blocks: bool
    vector_bytes: int = LINE_BYTES

    @property
    def fingerprint(self) -> str:
        # A float's key is rounded, so the numbers go in as they are.
        tables = (self.known, *self.arguments)
        exact = [{var: term.value for var, term in table.items()} for table in tables]
        return fingerprint((exact, self.settled, self.all_in_blocks, self.vector_bytes))


def make_plan(cycle: Cycle, precision: str, facts: Facts) -> Plan:
    known, arguments, settled, all_in_blocks, vector_bytes = facts
    node, connection = specialised(cycle, known), Connection(cycle, known)
    stencil = as_stencil(cycle, node, connection, known) if all_in_blocks else None
    if stencil:
        return _stencil_plan(cycle, precision, stencil, known, arguments)
    settle = settling(settled)
    connection.rewrite_cell_constants(settle)
    node, lanes = node.rewritten(settle), lane_count(precision, vector_bytes)
    return _in_place_plan(cycle, precision, lanes, node, connection, known, arguments)


def slot_rows(cycle: Cycle, node: Node) -> dict[Var, int]:
    """Each face's slots, which its messages and returned values share, and then the memory."""
    rows = {
        make(position, face): face * cycle.slot_count + position
        for make, count in ((sent, cycle.message_count), (returned, cycle.return_count))
        for face in cycle.faces
        for position in range(count)
    }
    memory = [var for var in node.state if var.role == Role.MEMORY]
    return rows | {var: len(cycle.faces) * cycle.slot_count + i for i, var in enumerate(memory)}


def divides_exactly(cycle: Cycle, precision: str) -> bool:
    """Totals are weighted means. A rounded reciprocal would act on them as a steady source."""
    return precision == "float32" and cycle.form == Form.TOTAL


def _in_place_plan(
    cycle: Cycle,
    precision: str,
    lanes: int,
    node: Node,
    connection: Connection,
    known: Known,
    arguments: Sequence[Known],
) -> Plan:
    hoist = partial(hoisted, exact_division=divides_exactly(cycle, precision))
    close = node.closing()
    needed = [var for var in variables(node.outputs.values()) if varies(leaf(var))]
    reflection, observed = with_observed(
        {var: close(term) for var, term in node.state.items()},
        {var: close(leaf(var)) for var in needed},
    )
    strided = tuple(hoist(connection.along(axis)) for axis in range(cycle.dimension))
    links = tuple(
        hoist(connection.anywhere(orientation)) for orientation in range(len(cycle.orientations))
    )
    has_cell_constants = uses_cell_constants(
        [term for loop in (*strided, *links) for term in loop.coefficients]
    )
    return Plan(
        dimension=cycle.dimension,
        precision=precision,
        lanes=lanes,
        is_stencil=False,
        rows=slot_rows(cycle, node),
        start=node.start,
        reflection=reflection,
        observed=observed,
        outputs=node.outputs,
        strided=strided,
        links=links,
        walls=tuple(
            (hoist(at_wall(cycle, wall, known, given, cycle.faces)),) * len(cycle.faces)
            for wall, given in enumerate(arguments)
        ),
        cell_constants=connection.cell_constants() if has_cell_constants else CellConstants(),
        messages={var: leaf(var) for var in node.state if var.role == Role.SENT},
    )


def _stencil_plan(
    cycle: Cycle, precision: str, stencil: Stencil, known: Known, arguments: Sequence[Known]
) -> Plan:
    reflection, observed = with_observed(stencil.update, stencil.observed)
    copy = Loop({var._replace(side=1): leaf(var) for var in stencil.start})
    return Plan(
        dimension=cycle.dimension,
        precision=precision,
        lanes=lane_count(precision),
        is_stencil=True,
        rows={var: row for row, var in enumerate(stencil.start)},
        start=stencil.start,
        reflection=reflection,
        observed=observed,
        outputs=stencil.outputs,
        strided=(),
        links=(copy,) * len(cycle.orientations),
        walls=tuple(
            tuple(
                hoisted(stencil.at_wall(face, at_wall(cycle, wall, known, given, [face])))
                for face in cycle.faces
            )
            for wall, given in enumerate(arguments)
        ),
        cell_constants=CellConstants(),
        messages=stencil.messages,
    )


def with_observed(
    state: dict[Var, Term], observed: dict[Var, Term]
) -> tuple[Loop, dict[Var, Term]]:
    marked = {var._replace(side=1): term for var, term in observed.items()}
    both = hoisted(state | marked)
    reflection = both._replace(results={var: both.results[var] for var in state})
    return reflection, {var: both.results[var._replace(side=1)] for var in observed}
