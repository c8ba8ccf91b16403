"""The accounts of what a scheme conserves: what comes in, goes out, is fed in and is stored."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from dscgen.ir.evaluate import Bound, Evaluator
from dscgen.ir.graph import merging, variables
from dscgen.ir.linearity import is_linear
from dscgen.ir.terms import Term
from dscgen.ir.variables import CHANGING, FIELD, Role, Var
from dscgen.mesh.base import ALL, Cells
from dscgen.problem.inputs import CellInputs
from dscgen.problem.probes.monitors import Reduction, Weighted
from dscgen.problem.problem import Problem
from dscgen.solvers.equations import at_rest
from dscgen.spec.schemes import definition_of, derived_from
from dscgen.support.arrays import Array, Floats
from dscgen.support.errors import SpecError
from dscgen.support.threads import threaded_map

Account = dict[str, float | None]


class Fields(Protocol):
    """Anything that has outputs at one time."""

    def field(self, name: str) -> Array:
        """Returns an output in the cells."""

    def wall_field(self, name: str) -> Array:
        """Returns a wall output on `mesh.boundary_faces`."""


class _Law(NamedTuple):
    gain: Term
    source: Term
    inflow: str


class Balances:
    """The conservation laws that a problem's scheme declares. All ranks make each call.

    A *flow* is `[law, 3]`: what enters through the walls, what leaves, and what the source feeds.
    Each boundary or interface entry counts as entering or leaving by its net flow.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._communicator = problem, problem.mesh.communicator
        key = f"balances {problem.mesh.dimension} {problem.laws_key}"
        self.laws = {} if problem.is_complex else derived_from(problem.scheme, key, self._lowered)
        terms = [term for law in self.laws.values() for term in (law.gain, law.source)]
        self.fields = tuple(dict.fromkeys(v.name for v in variables(terms) if v.depends & FIELD))
        """The outputs in cells that the accounts read."""

    @property
    def is_nonlinear(self) -> bool:
        """Whether what is stored is no linear function of the fields."""
        return not all(is_linear(law.gain) for law in self.laws.values())

    def _lowered(self) -> dict[str, _Law]:
        from dscgen.derivation.model.scopes import Scope

        definition = definition_of(self._problem.scheme, self._problem.mesh.dimension)
        laws, convert = {}, Scope(definition, self._problem.laws).convert
        for name, balance in definition.balances.items():
            laws[name] = law = _Law(convert(balance.gain), convert(balance.source), balance.inflow)
            for var in variables([law.gain, law.source]):
                is_field = var.name in definition.fields and not var.at and var.delay < 2
                if var.role == Role.STEP or (var.depends & FIELD and not is_field):
                    raise SpecError(
                        f"{balance.place}: a balance may hold only geometry, parameters, and the "
                        "new and old node values of scalar fields."
                    )
        return laws

    @cached_property
    def _areas(self) -> list[Floats]:
        """Of each wall's faces, but 0 for those that another rank owns."""
        mesh = self._problem.mesh
        owns = mesh.ownership(on_boundary=True).owns
        return [
            np.linalg.norm(mesh.face_vectors(wall.faces), axis=1) * owns(places)
            for wall, places in zip(self._problem.walls, self._places, strict=True)
        ]

    @cached_property
    def _places(self) -> list[Array]:
        return [
            self._problem.mesh.boundary_faces.searchsorted(w.faces) for w in self._problem.walls
        ]

    def sums(self) -> dict[str, Reduction]:
        """Returns what a kernel must record to give `wall_flows` in every step."""
        return {
            f"{name} through wall {k}": Reduction((Weighted(law.inflow, wall.faces, areas, True),))
            for name, law in self.laws.items()
            for k, (wall, areas) in enumerate(zip(self._problem.walls, self._areas, strict=True))
        }

    def wall_flows(self, state: Fields) -> Floats:
        """Returns the net inflow per time, as `[law, wall]`."""
        inflows = [state.wall_field(law.inflow) for law in self.laws.values()]
        walls = list(zip(self._places, self._areas, strict=True))
        own = [[inflow[at] @ areas for at, areas in walls] for inflow in inflows]
        return self._communicator.sum(np.reshape(own, (len(inflows), len(walls))))

    def flow(self, state: Fields, time: float) -> Floats:
        """Returns the flow per time in a state."""
        sources = [source(state, time) for source in self._sources]
        return np.column_stack([*in_and_out(self.wall_flows(state)), sources])

    def accounts(
        self, state: Fields, time: float, total: Floats | None = None
    ) -> dict[str, dict[str, Account]]:
        """Returns each law's `rate` in a state and, after a start, its `total` since then.

        Args:
            total: The flow's integral over time, with NaN for what is not known.
        """
        terms = [at_rest()(law.source) for law in self.laws.values()]
        terms += [law.gain for law in self.laws.values() if time]
        sources, stored = np.split(self._summed(terms, time, state), [len(self.laws)])
        found, rates = {}, np.column_stack([*in_and_out(self.wall_flows(state)), sources])
        for number, (name, law) in enumerate(self.laws.items()):
            found[name] = {"rate": _account(rates[number], None if time else 0.0)}
            if time:
                flow = np.full(3, np.nan) if total is None else total[number].copy()
                if not law.source.depends & CHANGING:
                    flow[2] = rates[number, 2] * time
                found[name]["total"] = _account(flow, stored[number])
        return found

    @cached_property
    def _sources(self) -> list[Callable[[Fields, float], float]]:
        def summed(term: Term) -> Callable[[Any, float], float]:
            if not term.depends & CHANGING:
                (constant,) = self._summed([term], 0.0, None)
                return lambda state, time: constant
            bound = Bound([term], CellInputs(self._problem, ALL, 0.0))
            return lambda state, time: self._communicator.sum(
                self._own_sum(bound(time, lambda var: state.field(var.name))[0], ALL)
            )

        return [summed(law.source) for law in self.laws.values()]

    def _summed(self, terms: list[Term], time: float, state: Fields | None) -> Floats:
        """Over all cells, with a state's fields as the new and their start values as the old."""
        problem, evaluator = self._problem, Evaluator(merging().all(terms))
        fields = {name: state.field(name) for name in self.fields} if state else {}
        first = CellInputs(problem, slice(1), 0.0) if problem.mesh.is_uniform else None

        def sums(cells: Cells) -> list[float]:
            inputs = CellInputs(problem, cells, 0.0)

            def lookup(var: Var) -> Any:
                if var.depends & FIELD:
                    start = Var(Role.INITIAL, var.name)
                    return inputs(start) if var.delay else fields[var.name][cells]
                if first and var.role == Role.GEOMETRY and var.name != "centre":
                    return first(var)[0]
                return time if var.role == Role.TIME else inputs(var)

            return [self._own_sum(values, cells) for values in evaluator(lookup)]

        return self._communicator.sum(np.sum([*threaded_map(sums, problem.mesh.chunks())], axis=0))

    def _own_sum(self, values: Any, cells: Cells) -> float:
        mesh = self._problem.mesh
        return float(np.sum(values * mesh.ownership().owns(mesh.numbers(cells))))


def in_and_out(walls: Floats) -> tuple[Floats, Floats]:
    """Adds up what enters and what leaves for each law, from net inflows as `[law, ...]`."""
    rest = tuple(range(1, walls.ndim))
    return walls.clip(min=0).sum(rest), abs(walls.clip(max=0).sum(rest))


def _account(flow: Floats, stored: float | None) -> Account:
    """Without `stored`, it is what the flow leaves."""
    net = flow[0] - flow[1] + flow[2]
    account = dict(zip(("in", "out", "source"), flow, strict=True))
    account |= {"stored": net} if stored is None else {"stored": stored, "imbalance": net - stored}
    return {key: float(value) if np.isfinite(value) else None for key, value in account.items()}
