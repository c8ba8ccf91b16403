"""Which output of which part each name in an expression stands for."""

import keyword
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.ownership import OwnershipMap
from dscgen.problem.coupling_inputs import CouplingInput
from dscgen.problem.places import Places, Stored
from dscgen.problem.problem import Problem
from dscgen.problem.values.coefficients import columns_of
from dscgen.problem.values.formula import Formula, number
from dscgen.solvers.coupling.part import Part
from dscgen.spec.declarations import Quantity
from dscgen.support.errors import InputError, inside, unknown_name


class Outlet(NamedTuple):
    """A component of an output, in cells or on the boundary faces."""

    part: str
    output: str
    component: str
    on_walls: bool
    column: int = 0


CLOCK = Outlet("", "t", "t", False)

Offers = dict[Outlet, NDArray[Any]]
Inputs = dict[CouplingInput, NDArray[Any]]


class Wiring:
    """`feeds[part][need]` is an outlet. To a part that is solved, the time is an input too."""

    def __init__(self, parts: Mapping[str, Part]) -> None:
        _check_parts(parts)
        self.parts, self.mesh = parts, next(iter(parts.values())).problem.mesh
        self.outputs: dict[str, Quantity] = {}
        self.wall_outputs: dict[str, Quantity] = {}
        self._outlets: dict[bool, dict[str, Outlet]] = {False: {}, True: {}}
        for name, part in parts.items():
            declared = part.problem.declarations
            self._offer(name, declared.outputs, self.outputs, on_walls=False)
            self._offer(name, declared.wall_outputs, self.wall_outputs, on_walls=True)
        self.feeds = {name: self._feeds_of(name) for name in parts}

    def used(self, part: str) -> list[Outlet]:
        """Its outlets that some part is fed from."""
        outlets = (o for feeds in self.feeds.values() for o in feeds.values() if o.part == part)
        return list(dict.fromkeys(outlets))

    def inputs(self, part: str, offers: Offers) -> Inputs:
        return {need: offers[outlet] for need, outlet in self.feeds[part].items()}

    def ownership_of(self, outlet: Outlet) -> OwnershipMap | None:
        return None if outlet == CLOCK else self.mesh.ownership(outlet.on_walls)

    def are_equal(self, inputs: Inputs, others: Inputs) -> bool:
        return self.mesh.communicator.all(all(np.array_equal(inputs[n], others[n]) for n in inputs))

    def fed(self, part: str, inputs: Inputs) -> Problem:
        """The part's problem, with these values in place of the names."""
        formulas = {
            need: number(inputs[need][0])
            if outlet == CLOCK
            else Formula("data", value=Stored(inputs[need], per_cell=not outlet.on_walls))
            for need, outlet in self.feeds[part].items()
        }

        def values(kind: str, quantity: str) -> dict[str, Formula]:
            return {need.name: f for need, f in formulas.items() if need[1:] == (quantity, kind)}

        return self.parts[part].problem.substituted(values)

    def reference_problem(self, part: str) -> Problem:
        """Fed with made-up values, and so unchecked. It shows whether two parts are the same."""
        offers = {
            outlet: values
            + np.cos(k + (0 if outlet == CLOCK else self.mesh.ownership(outlet.on_walls).numbers()))
            ** 2
            for k, (outlet, values) in enumerate(self.first_offers().items())
        }
        return self.fed(part, self.inputs(part, offers)).unchecked()

    def first_offers(self) -> Offers:
        """Before any part has started: the initial values of fields, and otherwise 0."""
        offers: Offers = {CLOCK: np.zeros(1)}
        for name, part in self.parts.items():
            initial = columns_of(part.problem.statement.initial.values(), self.mesh.dimension)
            for outlet in self.used(name):
                places = Places(self.mesh, outlet.on_walls)
                column = initial.get(outlet.component)
                offers[outlet] = np.full(len(places), column(places.cells) if column else 0.0)
        return offers

    def starting_order(self) -> list[str]:
        """Where it can be, a part comes after those whose initial values do not do for it."""

        def is_ready(name: str) -> bool:
            awaited = [o for o in self.feeds[name].values() if o.part in waiting]
            parts = [self.parts[outlet.part] for outlet in awaited]
            return all(
                outlet.output in part.problem.declarations.fields and not part.frequency
                for outlet, part in zip(awaited, parts, strict=True)
            )

        waiting, order = list(self.parts), []
        while waiting:
            order.append(next(filter(is_ready, waiting), waiting[0]))
            waiting.remove(order[-1])
        return order

    def _offer(
        self, part: str, outputs: Mapping[str, Quantity], names: dict[str, Quantity], on_walls: bool
    ) -> None:
        for output, quantity in outputs.items():
            names[f"{part}.{output}"] = quantity
            for column, component in enumerate(quantity.components(self.mesh.dimension)):
                outlet = Outlet(part, output, component, on_walls, column)
                self._outlets[on_walls][f"{part}.{component}"] = outlet

    def _feeds_of(self, name: str) -> dict[CouplingInput, Outlet]:
        feeds, part = {}, self.parts[name]
        for need, origin in part.problem.inputs.items():
            if need.name != "t":
                with inside(f"part {name!r}: {origin}: {need.quantity}"):
                    feeds[need] = self._outlet(need)
            elif part.is_solved:
                feeds[need] = CLOCK
        return feeds

    def _outlet(self, need: CouplingInput) -> Outlet:
        """A wall takes a wall output if there is one, and else the value in the cell behind it."""
        outlets = self._outlets[False] | (self._outlets[True] if need.kind else {})
        if need.name in outlets:
            return outlets[need.name]
        if need.name in self._outlets[True]:
            raise InputError(f"{need.name} exists only on walls. Use it in a boundary entry.")
        raise InputError(unknown_name("output", need.name, outlets))


def _check_parts(parts: Mapping[str, Part]) -> None:
    if not parts:
        raise InputError("a coupled run needs parts. Give each a name and a scheme.")
    mesh = next(iter(parts.values())).problem.mesh
    owners: dict[str, str] = {}
    for name, part in parts.items():
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(f"{name!r} cannot stand in an expression. Name the part by one word.")
        if any(
            not other.problem.variables.is_coupling_input(f"{name}.") for other in parts.values()
        ):
            raise InputError(f"{name!r} means a field or a coordinate. Give the part another name.")
        if part.problem.mesh is not mesh and part.problem.mesh.fingerprint() != mesh.fingerprint():
            raise InputError(f"the part {name!r} is on another mesh. All parts must share one.")
        for probe in part.problem.statement.probes:
            if (owner := owners.setdefault(probe.name, name)) != name:
                raise InputError(
                    f"parts {owner!r} and {name!r} both have a probe {probe.name!r}. Rename one."
                )
