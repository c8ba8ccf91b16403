"""Far fields of a run in time, from Fourier transforms of the fields on the closed surface."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from dscgen.problem.probes.monitors import Transform
from dscgen.problem.problem import Problem
from dscgen.problem.value_warnings import warn_of_values
from dscgen.problem.values.formula import Formula
from dscgen.runtime.simulation import Simulation
from dscgen.solvers.far_field import FarField, radiated
from dscgen.solvers.huygens import surface_of
from dscgen.solvers.solution import by_component
from dscgen.support.arrays import Array, Floats
from dscgen.support.errors import DscgenWarning, InputError

_TRIAL_TIMES = 64  # at which the sources are compared, to find the strongest
_CUT_SHORT = 0.02  # the error in the amplitude from which a run counts as too short
_LEAST_SHARE = 1e-3  # of a step's spectrum: with less at a frequency, the transform is noise

Signal = Callable[[Floats], Array]


class TransientFarFields:
    """Each is that of sources which swing steadily, with the peak that they have in the run.

    Raises:
        InputError: If the problem has no closed surface, or no source that changes in time.
    """

    def __init__(self, problem: Problem, frequencies: Sequence[float], end: float) -> None:
        self._surface, self._frequencies = surface_of(problem), np.array(frequencies)
        self._signal = _strongest_signal(problem, end)
        warn_of_values(problem, max(frequencies))
        self._name = f"far field at {list(frequencies)} Hz"  # so that no other's is resumed
        where = self._surface.radiation.components, self._surface.cells
        self.transforms = {self._name: Transform(*where, self._frequencies)}

    def found(self, simulation: Simulation) -> list[FarField]:
        """Return them, after a few more steps of a simulation that has had the `transforms`."""
        mesh, step = simulation.problem.mesh, simulation.time_step
        before, last = self._later(simulation), self._later(simulation)
        times = (np.arange(simulation.steps) + 0.5) * step
        signal, fields = self._signal(times), []
        transform = simulation.transform(self._name)
        for frequency, spectra in zip(self._frequencies, transform, strict=True):
            turn = 2 * np.pi * frequency * step
            phases = np.exp(-2j * np.pi * frequency * times)
            # A pulse with a mean leaves a static field, which is summed to the end of time.
            tail = phases[-1] / np.expm1(1j * turn)
            fed = signal @ phases + signal[-1] * tail
            if not abs(fed) > _LEAST_SHARE * abs(signal).max() / turn:
                raise InputError(
                    f"the source has next to nothing at {frequency:g} Hz, so there is no far field "
                    "there. Make its pulse shorter, or centre it on that frequency."
                )
            spectra = spectra / step + last * tail * np.exp(-0.5j * turn)
            # What still swings would have added to the transforms for about a period.
            rest = (last - before) * np.pi / turn**2
            sizes = mesh.communicator.sum(np.linalg.norm([rest, spectra], axis=(1, 2)) ** 2)
            _warn_if_cut_short(frequency, np.sqrt(sizes[0] / sizes[1]))
            values = spectra.T * abs(signal).max() / fed
            fields.append(radiated(mesh, self._surface, values, frequency))
        return fields

    def _later(self, simulation: Simulation) -> Array:
        """`[component, cell]` after two steps, in which a field that alternates does not change."""
        simulation.advance(2)
        values: dict[str, Array] = {}
        for name, quantity in simulation.problem.declarations.outputs.items():
            values |= by_component(quantity, 3, simulation.field(name)[self._surface.cells])
        return np.array([values[name] for name in self._surface.radiation.components])


def _warn_if_cut_short(frequency: float, error: float) -> None:
    if error > _CUT_SHORT:
        warnings.warn(
            f"the fields have not died away, so the far field at {frequency:g} Hz may be off by "
            f"{min(error, 1):.0%}. Run for longer, or give [time] frequency for a steady source.",
            DscgenWarning,
            stacklevel=3,
        )


def _strongest_signal(problem: Problem, end: float) -> Signal:
    """The course in time of a source or a wall's argument, where it is largest."""
    communicator, largest = problem.mesh.communicator, 0.0
    own: Signal = np.zeros_like
    times = end * (np.arange(_TRIAL_TIMES) * (5**0.5 - 1) / 2 % 1)  # in step with no period
    for formula, values in _drives(problem):
        sizes = np.atleast_1d(sum(abs(formula.evaluate({**values, "t": t})) for t in times))
        if sizes.max(initial=0) > largest:
            there = {name: v[sizes.argmax()] if np.ndim(v) else v for name, v in values.items()}
            largest, own = float(sizes.max()), partial(_course, formula, there)
    if not any(of_ranks := communicator.gather(largest)):
        raise InputError(
            "a far field of a run in time needs a source or an incident wave that depends on t."
        )
    return lambda times: communicator.gather(own(times))[int(np.argmax(of_ranks))]


def _drives(problem: Problem) -> Iterator[tuple[Formula, Mapping[str, Any]]]:
    """The formulas that depend on time but on no field, each with the values that it reads."""
    parameters = problem.declarations.parameters.values()
    sources = [name for q in parameters if q.is_source for name in q.components(3)]
    given = [(law, wall.values) for wall in problem.walls for law in wall.formulas.values()]
    laws = [law for name, law in problem._coefficients.formulas.items() if name in sources]
    values = problem.cell_values(slice(None)) if laws else {}
    for law, known in (*given, *((law, values) for law in laws)):
        if law.names - known.keys() == {"t"}:
            yield law, {name: known[name] for name in law.names - {"t"}}


def _course(formula: Formula, values: Mapping[str, Any], times: Floats) -> Array:
    return np.asarray(formula.evaluate({**values, "t": times}))
