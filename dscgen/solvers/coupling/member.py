"""What all running parts do: hold inputs, weigh new ones, and offer outputs."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from dscgen.mesh.ownership import OwnershipMap
from dscgen.problem.unset_fields import warn_of_unset_fields
from dscgen.problem.value_warnings import warn_of_values
from dscgen.solvers.coupling.wiring import Inputs, Offers, Outlet, Wiring
from dscgen.solvers.krylov import largest
from dscgen.support.arrays import Array
from dscgen.support.errors import DscgenError, InputError

_FLOOR = 1e-3  # of a parameter's largest value, below which its changes count less


class Settings(NamedTuple):
    """What all parts of a run share."""

    tolerance: float
    precision: str
    backend: str
    threads: int | None
    force: bool
    end: float | None = None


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
    def read(self, output: str, on_walls: bool) -> Array:
        """Return an output on the part's own cells or boundary faces."""

    @abstractmethod
    def probe(self, column: str) -> complex:
        """Return the latest value of a probe's column."""

    @abstractmethod
    def probe_values(self) -> Array:
        """Return its columns, in which an amplitude takes two."""

    @abstractmethod
    def own_state(self) -> dict[str, Array]:
        """Return its own arrays, by cell but for `facts` and those whose names begin `walls`."""

    @abstractmethod
    def restore_own(self, state: Mapping[str, Array]) -> None:
        """Go to what `own_state` gave."""

    @property
    def groups(self) -> Mapping[str, tuple[str, tuple[str, ...]]]:
        """Each probe's output and columns."""
        return self.first_problem.sampler.groups

    def hold(self, inputs: Inputs) -> None:
        """Put inputs into `problem`."""
        self.inputs, self.problem = inputs, self._wiring.fed(self.name, inputs)

    def offers(self) -> Offers:
        """Return the present values of the outlets that some part uses."""
        return {outlet: self._component(outlet) for outlet in self._wiring.used(self.name)}

    def state(self) -> dict[str, Array]:
        """Return the arrays that determine all that it does later."""
        held = {f"input {number}": values for number, values in enumerate(self.inputs.values())}
        return held | self.own_state()

    def ownership_of(self, key: str) -> OwnershipMap | None:
        """Tell what the rows of an array of the state belong to."""
        kind, _, rest = key.partition(" ")
        if kind == "input":
            return self._wiring.ownership_of_input(self.name, list(self.inputs)[int(rest)])
        return None if kind == "facts" else self.problem.mesh.ownership(on_boundary=kind == "walls")

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go back, or on, to what `state` gave."""
        self.hold({need: state[f"input {number}"] for number, need in enumerate(self.inputs)})
        self.restore_own(state)

    @contextmanager
    def named_in_errors(self, time: float) -> Iterator[None]:
        """Put the part and the time in front of any error's message."""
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
        """Whether a name is that of a parameter which is not a source."""
        parameter = self.problem.declarations.parameters.get(quantity)
        return parameter is not None and not parameter.is_source

    def _component(self, outlet: Outlet) -> Array:
        if outlet.is_number:
            return np.array([self.probe(outlet.component)])
        values = self.read(outlet.output, outlet.on_walls)
        return values if values.ndim == 1 else values[:, outlet.column].copy()


class Stepping(Member):
    """A part that steps through time. Until it starts, `time_step` is the longest that it takes."""

    time_step: float
    is_step_free: bool
    """Whether it may take a shorter one."""
    _row: Array

    def __init__(self, name: str, wiring: Wiring, settings: Settings, offers: Offers) -> None:
        super().__init__(name, wiring, settings, offers)
        self.summary.update(analysis="transient", steps=0)
        with self.named_in_errors(0):
            self.hold(self.inputs)
            warn_of_values(self.problem.check())
            warn_of_unset_fields(self.problem, wiring.read_by_materials(name))

    def start(self, time_step: float, offers: Offers) -> None:
        """Set it up at its start, with its step and the offers of those that have started."""
        self.time_step = self.summary["time_step"] = time_step
        with self.named_in_errors(0):
            self.hold(self._wiring.inputs(self.name, offers))

    @abstractmethod
    def take(self, inputs: Inputs) -> None:
        """Go on from the present state with these inputs."""

    @abstractmethod
    def advance(self, times: Array, outputs: Collection[str]) -> tuple[Array, Offers]:
        """Step to these times, and return the probes at each and what it offers after the last."""

    def hold(self, inputs: Inputs) -> None:
        super().hold(inputs)
        if self.problem.is_complex:
            raise InputError(
                "a part that steps through time cannot take complex amplitudes. Use abs() of "
                "them, or an output that is a mean over the period."
            )

    def probe(self, column: str) -> complex:
        return self._row[self.first_problem.sampler.columns.index(column)]

    def probe_values(self) -> Array:
        return self._row
