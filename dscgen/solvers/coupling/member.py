"""What all running parts do: hold inputs, weigh new ones, and offer outputs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from dscgen.mesh.ownership import OwnershipMap
from dscgen.solvers.coupling.wiring import Inputs, Offers, Outlet, Wiring
from dscgen.solvers.krylov import largest
from dscgen.support.arrays import Array
from dscgen.support.errors import DscgenError

_FLOOR = 1e-3  # of a parameter's largest value, below which its changes count less


class Settings(NamedTuple):
    tolerance: float
    precision: str
    backend: str
    threads: int | None
    force: bool


class Member(ABC):
    """A part in motion. `problem` is the part's, with the `inputs` that it last took put in."""

    def __init__(self, name: str, wiring: Wiring, settings: Settings, offers: Offers) -> None:
        self.name, self.part, self._wiring, self._settings = (
            name,
            wiring.parts[name],
            wiring,
            settings,
        )
        self.inputs = wiring.inputs(name, offers)
        self.problem = self.first_problem = wiring.fed(name, self.inputs)
        self.summary: dict[str, Any] = {"scheme": self.problem.scheme.name}

    @abstractmethod
    def read(self, output: str, on_walls: bool) -> Array: ...

    @abstractmethod
    def probe(self, column: str) -> complex:
        """Return the latest value of a probe's column."""

    @abstractmethod
    def probe_values(self) -> Array:
        """Its columns, in which an amplitude takes two."""

    @abstractmethod
    def own_state(self) -> dict[str, Array]:
        """Rows belong to cells, but for the `facts` and the arrays whose names begin `walls`."""

    @abstractmethod
    def restore_own(self, state: Mapping[str, Array]) -> None: ...

    @property
    def groups(self) -> Mapping[str, tuple[str, tuple[str, ...]]]:
        return self.first_problem.sampler.groups

    def offers(self) -> Offers:
        return {outlet: self._component(outlet) for outlet in self._wiring.used(self.name)}

    def state(self) -> dict[str, Array]:
        held = {f"input {number}": values for number, values in enumerate(self.inputs.values())}
        return held | self.own_state()

    def ownership_of(self, key: str) -> OwnershipMap | None:
        """What the rows of an array of the state belong to."""
        kind, _, rest = key.partition(" ")
        if kind == "input":
            return self._wiring.ownership_of_input(self.name, list(self.inputs)[int(rest)])
        return None if kind == "facts" else self.problem.mesh.ownership(on_boundary=kind == "walls")

    def restore(self, state: Mapping[str, Array]) -> None:
        self.inputs = {need: state[f"input {number}"] for number, need in enumerate(self.inputs)}
        self.problem = self._wiring.fed(self.name, self.inputs)
        self.restore_own(state)

    @contextmanager
    def named_in_errors(self, time: float) -> Iterator[None]:
        try:
            yield
        except DscgenError as error:
            message = str(error).replace(" at the start", "") if time else str(error)
            place = [f"part {self.name!r}"] * bool(self.name) + [f"at t = {time:.6g} s"] * bool(
                time
            )
            error.args = (f"{' '.join(place)}: {message}" if place else message, *error.args[1:])
            raise

    def change(self, inputs: Inputs) -> float:
        """Return the largest relative change that these inputs would make to any value."""
        if self._wiring.are_alike(self.name, self.inputs, inputs):
            return 0.0
        candidate = self._wiring.fed(self.name, inputs)
        if candidate.laws_key != self.problem.laws_key:
            return np.inf
        tables = [
            (p.cell_values(), *(w.values for w in p.walls)) for p in (self.problem, candidate)
        ]
        changes = [0.0]
        for old, new in zip(*tables, strict=True):
            for quantity in {need.quantity for need in inputs}:
                names = [name for name in new if name.split("#")[0].split(".")[0] == quantity]
                sizes = [np.maximum(abs(old[name]), abs(new[name])) for name in names]
                floor = max(map(largest, sizes), default=0)
                floor *= _FLOOR if old is tables[0][0] and self.is_material(quantity) else 1
                for name, size in zip(names if floor else [], sizes, strict=False):
                    changes.append(largest((new[name] - old[name]) / np.maximum(size, floor)))
        return max(changes)

    def is_material(self, quantity: str) -> bool:
        parameter = self.problem.declarations.parameters.get(quantity)
        return parameter is not None and not parameter.is_source

    def _component(self, outlet: Outlet) -> Array:
        if outlet.is_number:
            return np.array([self.probe(outlet.component)])
        values = self.read(outlet.output, outlet.on_walls)
        return values if values.ndim == 1 else values[:, outlet.column].copy()
