"""Which output or probe of which part each name in an expression stands for."""

import keyword
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dscgen.mesh.base import Mesh
from dscgen.mesh.geometry import place
from dscgen.mesh.ownership import OwnershipMap
from dscgen.problem.coupling_inputs import CouplingInput
from dscgen.problem.places import Places
from dscgen.problem.problem import Problem
from dscgen.problem.values.formula import Formula, number
from dscgen.solvers.coupling.overlap import (
    Footprint,
    Transfer,
    transfer,
    walls_within,
    whole_mesh,
    with_all_walls,
)
from dscgen.solvers.coupling.part import Part
from dscgen.spec.declarations import Quantity
from dscgen.support.errors import DscgenWarning, InputError, inside, unknown_name

LONE = ""
"""The name of a part that is coupled only to its own probes. Its outputs take no prefix."""


class Outlet(NamedTuple):
    """A component of an output, in cells or on the boundary faces, or a column of a probe."""

    part: str
    output: str
    component: str
    on_walls: bool
    column: int = 0
    """The component's place among those of the output."""
    is_number: bool = False


CLOCK = Outlet("#", "t", "t", False, is_number=True)

Offers = dict[Outlet, NDArray[Any]]
"""Values on the mesh of the part that offers them."""
Inputs = dict[CouplingInput, NDArray[Any]]
"""Values on the mesh of the part that takes them."""


def qualified(part: str, output: str) -> str:
    """Return the name by which others know a part's output."""
    return f"{part}.{output}" if part else output


class Wiring:
    """The links between parts: `feeds[part][need]` is an outlet.

    To a part that is solved, the time is an input too. `mesh` holds the cells and the walls of
    all parts. It is the given one or, by default, the smallest from which theirs were taken.
    """

    def __init__(self, parts: Mapping[str, Part], mesh: Mesh | None = None) -> None:
        _check_parts(parts)
        meshes = {name: part.problem.mesh for name, part in parts.items()}
        whole = whole_mesh(meshes if mesh is None else {"#": mesh, **meshes})
        self.parts = parts
        self.footprints = {name: Footprint(own, whole) for name, own in meshes.items()}
        self.outputs: dict[str, Quantity] = {}
        self.wall_outputs: dict[str, Quantity] = {}
        self._outlets: dict[bool, dict[str, Outlet]] = {False: {}, True: {}}
        self._probes: dict[str, Outlet] = {}
        self._transfers: dict[tuple[str, CouplingInput], Transfer] = {}
        for name in parts:
            self._offer(name)
        with whole.communicator.together():
            self.mesh = with_all_walls(whole, self.footprints)
            self.feeds = {name: self._feeds_of(name) for name in parts}
        self._readings = {name: list(self._readings_of(name)) for name in parts}

    def warn_of_unread_walls(self) -> None:
        """Warn where a part takes another's wall losses, but not those that arise inside it."""
        for name, feeds in self.feeds.items():
            for outlet in dict.fromkeys(feeds.values()):
                if not outlet.on_walls or self._is_field(outlet):
                    continue
                faces = walls_within(self.footprints[outlet.part], self.footprints[name])
                if self.mesh.communicator.any(len(faces)):
                    own = self.mesh.face_centres(faces[:1])[0] if len(faces) else None
                    warnings.warn(
                        f"the part {name!r} reads {outlet.part}.{outlet.output} on walls, but not "
                        f"on those of {outlet.part!r} that lie inside it, as at "
                        f"{place(self.mesh.communicator.first(own))}. Give it an interface there "
                        "that takes this output.",
                        DscgenWarning,
                        stacklevel=2,
                    )

    def used(self, part: str) -> list[Outlet]:
        """List its outlets that some part is fed from."""
        outlets = (o for feeds in self.feeds.values() for o in feeds.values() if o.part == part)
        return list(dict.fromkeys(outlets))

    def read_by_materials(self, part: str) -> set[str]:
        """Return its outputs on which any part's parameters depend, other than sources."""
        return {
            outlet.output
            for name, feeds in self.feeds.items()
            for need, outlet in feeds.items()
            if outlet.part == part and not (need.kind or outlet.is_number)
            if not self.parts[name].problem.declarations.parameters[need.quantity].is_source
        }

    def inputs(self, part: str, offers: Offers) -> Inputs:
        """Carry what is offered to the places of the part that needs it."""
        return {
            need: offers[outlet]
            if outlet.is_number
            else self._transfers[part, need](offers[outlet])
            for need, outlet in self.feeds[part].items()
        }

    def ownership_of(self, outlet: Outlet) -> OwnershipMap | None:
        """Tell what the rows of an offer belong to, if anything."""
        if outlet.is_number:
            return None
        return self.parts[outlet.part].problem.mesh.ownership(outlet.on_walls)

    def ownership_of_input(self, part: str, need: CouplingInput) -> OwnershipMap | None:
        """Tell what the rows of an input belong to, if anything."""
        carried = self._transfers.get((part, need))
        return carried and carried.target.ownership(carried.on_walls)

    def are_alike(self, part: str, inputs: Inputs, others: Inputs) -> bool:
        """Whether both give the part the same values, as a thermostat's do until it switches."""
        numbers = [need for need, outlet in self.feeds[part].items() if outlet.is_number]
        first, second = (
            {need.name: given[need][0] for need in numbers} for given in (inputs, others)
        )
        return self.mesh.communicator.all(
            all(
                formula.evaluate(first) == formula.evaluate(second)
                for formula in self._readings[part]
            )
            and all(np.array_equal(inputs[n], others[n]) for n in inputs if n not in numbers)
        )

    def fed(self, part: str, inputs: Inputs) -> Problem:
        """Return the part's problem, with these values in place of the names."""
        problem = self.parts[part].problem

        def formula(need: CouplingInput) -> Formula:
            if carried := self._transfers.get((part, need)):
                places = Places(problem.mesh, carried.on_walls)
                return Formula("data", value=places.stored(inputs[need]))
            return number(inputs[need][0])

        formulas = {need: formula(need) for need in self.feeds[part]}

        def values(kind: str, quantity: str) -> dict[str, Formula]:
            return {need.name: f for need, f in formulas.items() if need[1:] == (quantity, kind)}

        return problem.substituted(values)

    def reference_problem(self, part: str) -> Problem:
        """Return the problem fed with made-up values, which shows whether two parts are alike."""

        def pattern(k: int, outlet: Outlet) -> Any:
            ownership = self.ownership_of(outlet)
            return np.cos(k + (ownership.numbers() if ownership else 0)) ** 2

        offers = enumerate(self.first_offers().items())
        made_up = {outlet: values + pattern(k, outlet) for k, (outlet, values) in offers}
        return self.fed(part, self.inputs(part, made_up)).unchecked()

    def first_offers(self) -> Offers:
        """Guess the offers before any part has started: the start values of fields, or else 0."""
        offers: Offers = {CLOCK: np.zeros(1)}
        for name, part in self.parts.items():
            mesh, start = part.problem.mesh, part.problem.start
            probes = {probe.name: probe for probe in part.problem.statement.probes}
            for outlet in self.used(name):
                places, component = Places(mesh, outlet.on_walls), outlet.component
                if outlet.is_number:
                    probe = probes[outlet.output]
                    places, component = probe.places, probe.columns[component]
                values = np.zeros(len(places))
                if component in start and len(places):
                    values = np.full(len(places), start[component].evaluate(places.cells))
                if outlet.is_number:
                    values = np.array([mesh.communicator.max(values.real.max(initial=-np.inf))])
                offers[outlet] = values
        return offers

    def starting_order(self) -> list[str]:
        """Put each part, where it can be, after those whose start values do not do for it."""

        def is_ready(name: str) -> bool:
            awaited = [o for o in self.feeds[name].values() if o.part in waiting]
            return all(self._is_field(o) and not self.parts[o.part].frequency for o in awaited)

        waiting, order = list(self.parts), []
        while waiting:
            order.append(next(filter(is_ready, waiting), waiting[0]))
            waiting.remove(order[-1])
        return order

    def _is_field(self, outlet: Outlet) -> bool:
        fields = self.parts[outlet.part].problem.declarations.fields
        return outlet.output in fields and not outlet.is_number

    def _offer(self, part: str) -> None:
        problem = self.parts[part].problem
        for on_walls, names in ((False, self.outputs), (True, self.wall_outputs)):
            declared = problem.declarations
            for output, quantity in (
                declared.wall_outputs if on_walls else declared.outputs
            ).items():
                names[qualified(part, output)] = quantity
                for column, component in enumerate(quantity.components(declared.dimension)):
                    outlet = Outlet(part, output, component, on_walls, column)
                    self._outlets[on_walls][qualified(part, component)] = outlet
        for probe in problem.statement.probes:
            for name in probe.columns:
                outlet = Outlet(part, probe.name, name, False, is_number=True)
                self._probes |= {name: outlet, qualified(part, name): outlet}

    def _feeds_of(self, name: str) -> dict[CouplingInput, Outlet]:
        feeds, part = {}, self.parts[name]
        for need, origin in part.problem.inputs.items():
            if need.name != "t":
                with inside(f"{f'part {name!r}: ' if name else ''}{origin}: {need.quantity}"):
                    feeds[need] = self._outlet(name, need)
            elif part.is_solved:
                feeds[need] = CLOCK
        return feeds

    def _outlet(self, part: str, need: CouplingInput) -> Outlet:
        """A wall takes a wall output if there is one, and else the value in the cell behind it."""
        tables = [self._outlets[True]] * bool(need.kind) + [self._outlets[False]]
        outlets = [table[need.name] for table in tables if need.name in table and "." in need.name]
        if outlets:
            return self._connected(part, need, outlets)
        if need.name in self._probes:
            return self._probes[need.name]
        if need.name in self._outlets[True]:
            raise InputError(f"{need.name} exists only on walls. Use it in a boundary entry.")
        valid = [name for table in (*tables, self._probes) for name in table]
        raise InputError(unknown_name("output", need.name, dict.fromkeys(valid)))

    def _connected(self, part: str, need: CouplingInput, outlets: list[Outlet]) -> Outlet:
        """Choose the first outlet that reaches all places of the need, and lay its transfer.

        Losses and fluxes are 0 where their part is absent. A field has no value there.
        """
        problem, on_walls = self.parts[part].problem, bool(need.kind)
        places, communicator = Places(problem.mesh, on_walls), problem.mesh.communicator
        wanted, tried = problem.statement.users(need, places.total), []
        for outlet in outlets:
            source, target = self.footprints[outlet.part], self.footprints[part]
            carried = self._transfers[part, need] = transfer(
                source, outlet.on_walls, target, on_walls
            )
            reached = carried.reaches(on_walls)
            if not communicator.any((missed := wanted & ~reached).any()):
                return outlet
            if communicator.any((wanted & reached).any()) and not self._is_field(outlet):
                tried.append((outlet, carried))
        if tried:
            outlet, self._transfers[part, need] = tried[0]
            return outlet
        example = places.at(np.flatnonzero(missed)[:1]).centres[0] if missed.any() else None
        raise InputError(
            f"{need.name} has no value at {place(communicator.first(example))}, where the part "
            f"{outlet.part!r} has no {'wall' if outlet.on_walls else 'cell'}. Choose, with region "
            f"or where, only {places.noun}s that it shares, or let it cover more of the mesh."
        )

    def _readings_of(self, part: str) -> Iterator[Formula]:
        """Yield the largest parts of the part's formulas that read single numbers and no more."""
        numbers = {need.name for need, outlet in self.feeds[part].items() if outlet.is_number}
        waiting = list(self.parts[part].problem.statement.formulas) if numbers else []
        while waiting:
            formula = waiting.pop()
            if formula.names and formula.names <= numbers and not formula.holds_data:
                yield formula
            elif formula.names & numbers:
                waiting += formula.args


def _check_parts(parts: Mapping[str, Part]) -> None:
    if not parts:
        raise InputError("a coupled run needs parts. Give each a name and a scheme.")
    owners: dict[str, str] = {}
    for name, part in parts.items() if list(parts) != [LONE] else ():
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(f"{name!r} cannot stand in an expression. Name the part by one word.")
        if not all(other.problem.variables.is_input(f"{name}.") for other in parts.values()):
            raise InputError(f"{name!r} means a field or a coordinate. Give the part another name.")
        for probe in part.problem.statement.probes:
            if (owner := owners.setdefault(probe.name, name)) != name:
                raise InputError(
                    f"parts {owner!r} and {name!r} both have a probe {probe.name!r}. Rename one."
                )
