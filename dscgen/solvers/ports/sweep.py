"""Finding a part's S-parameters: one run for each port."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dscgen.problem.problem import Problem
from dscgen.solvers.frequency import harmonic_step, rising_frequencies
from dscgen.solvers.harmonic import harmonic_state
from dscgen.solvers.ports.band import bands_of
from dscgen.solvers.ports.feeds import Feeds
from dscgen.solvers.ports.network import Network
from dscgen.solvers.ports.pulse import PulseRun, require_undriven
from dscgen.solvers.stepping import simulation_of
from dscgen.support.arrays import Array
from dscgen.support.communicator import collective
from dscgen.support.errors import DscgenWarning, InputError, RunError, inside

# Wall losses of a few parts in 10,000 must show to a per cent. Single precision is noisier.
_TOLERANCES = {"float64": 1e-5, "float32": 1e-4}
_STEPS_AT_ONCE = 1 << 20  # nothing has to be saved between them
_CLEARLY_ACTIVE = 1e-2  # less may come from a port that is close to an obstacle
_STRAY = 0.03  # of the power, which goes with an error of about 0.02 in S
FIELDS = "fields "
"""The start of the names of a sweep's state arrays that belong to cells."""


@collective(lambda problem: problem.mesh.communicator)
def solve_network(
    problem: Problem,
    frequencies: ArrayLike,
    *,
    step: float | None = None,
    tolerance: float | None = None,
    precision: str = "float64",
    backend: str = "c",
    threads: int | None = None,
    force: bool = False,
) -> Network:
    """Compute the S-parameters between a problem's ports.

    One pulse run for each port gives all frequencies. A single frequency is solved for directly,
    and so is each one if there are complex values, which cannot be stepped in time.

    Args:
        problem: A linear problem with ports, and nothing else that drives it.
        frequencies: In hertz.
        step: The time step; by default a long stable one.
        tolerance: A run stops when S changes by less: by default 1e-5, or 1e-4 in float32.
        precision: "float64" or "float32".
        backend: "c" or "interpreter".
        threads: How many the kernel uses.
        force: Take a `step` that is known to be unstable.

    Returns:
        The network, at the frequencies in rising order.

    Raises:
        InputError: If the problem has no ports, is nonlinear or has other sources.
        RunError: If the fields grow, or a solve does not converge.

    Examples:
        >>> from dscgen import Problem, box_mesh
        >>> duct = Problem("acoustics", box_mesh([40, 1], [0.343, 0.01]))
        >>> duct = duct.with_material(density=1.2, sound_speed=343)
        >>> network = solve_network(duct.with_port(region="xmin").with_port(region="xmax"), [250])
        >>> round(float(np.angle(network.s[0, 1, 0], deg=True)))
        -90
    """
    options = {"precision": precision, "backend": backend, "threads": threads}
    time_step = harmonic_step(problem, rising_frequencies(frequencies), step, force)
    sweep = Sweep(problem, frequencies, time_step, tolerance, **options)
    while not sweep.is_done:
        sweep.advance(_STEPS_AT_ONCE)
    return sweep.network()


class Sweep:
    """The runs of a network, in pieces between which they can be saved."""

    def __init__(
        self,
        problem: Problem,
        frequencies: ArrayLike,
        time_step: float,
        tolerance: float | None,
        **options: Any,
    ) -> None:
        if not problem.ports:
            raise InputError("the problem has no ports. Add them with with_port.")
        if tolerance is not None and not 0 < tolerance < 1:
            raise InputError(f"the tolerance must lie between 0 and 1, not {tolerance!r}.")
        self._time_step, self._options = time_step, options
        self.tolerance = tolerance or _TOLERANCES.get(options["precision"], 0.0)
        rising = rising_frequencies(frequencies)
        self.feeds = Feeds(problem, rising, bands_of(problem, rising, time_step, self.tolerance))
        count, ports = len(self.feeds.frequencies), len(problem.ports)
        self._waves = np.zeros((3, count, ports, ports), complex)
        self.is_pulsed = count > 1 and not problem.is_complex
        self.runs = ports * (1 if self.is_pulsed else count)
        self.changes = np.zeros(0)
        """For each finished run, by how much S still changed, or its residual."""
        self._finished_steps = 0
        self._run: PulseRun | None = None
        if not self.is_pulsed:
            silent = self.feeds.fed(np.zeros(ports))
            backend, threads = options["backend"], options["threads"]
            require_undriven(simulation_of(silent, time_step, True, backend, threads))

    @property
    def is_done(self) -> bool:
        return len(self.changes) == self.runs

    @property
    def steps(self) -> int:
        """Of all pulse runs so far."""
        return self._finished_steps + (self._run.simulation.steps if self._run else 0)

    def advance(self, most_steps: int) -> None:
        """Take up to about so many steps, or solve for one state."""
        if not self.is_pulsed:
            self._solve(*divmod(len(self.changes), len(self.feeds.bands)))
            return
        run, driven = self._current_run(), len(self.changes)
        run.advance(most_steps)
        if run.has_grown:
            raise RunError(
                f"the fields grow after the pulse at port {driven + 1}, so there is no S. A "
                "material may have gain, or a trapped mode may reach into an absorbing layer."
            )
        if run.is_done:
            self._waves[..., driven] = run.waves
            self.changes = np.append(self.changes, run.change)
            self._finished_steps = self.steps
            if self.is_done:
                self._run = None
            else:
                run.restart(driven + 1)

    def _current_run(self) -> PulseRun:
        if self._run is None:
            facts = (self.feeds, len(self.changes), self._time_step, self.tolerance)
            self._run = PulseRun(*facts, **self._options)
        return self._run

    def _solve(self, index: int, driven: int) -> None:
        feeds = self.feeds.at(index)
        with inside(f"port {driven + 1}"):
            solution = harmonic_state(
                feeds.fed(np.arange(len(feeds.bands)) == driven),
                float(feeds.frequencies[0]),
                self._time_step,
                self.tolerance / 100,  # a residual understates the error near a resonance
                backend=self._options["backend"],
                threads=self._options["threads"],
            )
        self._waves[:, index, :, driven] = feeds.waves_in(solution.on_walls)[:, 0]
        self.changes = np.append(self.changes, solution.residual)

    def network(self) -> Network:
        """Return the result, and warn if it has not settled or gives more power than it takes."""
        feeds = self.feeds
        incident, outgoing = feeds.shifted(np.moveaxis(self._waves, -1, 1))
        s = np.linalg.solve(incident.swapaxes(0, 1), outgoing.swapaxes(0, 1)).swapaxes(1, 2)
        impedances = np.transpose([band.impedance for band in feeds.bands])
        gamma = np.transpose([band.gamma for band in feeds.bands])
        network = Network(feeds.frequencies, s, impedances, gamma)
        if (change := self.changes.max()) > self.tolerance:
            warnings.warn(
                f"S has not settled: it could still change by {change:.2g} when the run of port "
                f"{self.changes.argmax() + 1} was given up. A resonance of high Q or a cut-off "
                "lies in or near the band, or a line is very long. Narrow the band, or solve at "
                "single frequencies.",
                DscgenWarning,
                stacklevel=3,
            )
        self._warn_of_other_shapes(network)
        if network.passivity_error > _CLEARLY_ACTIVE:
            warnings.warn(
                f"S is not passive: its norm exceeds 1 by {network.passivity_error:.2g}. Unless "
                "a material has gain, check that each port has some uniform line before it, that "
                "shift does not reach beyond that, and that every mode that propagates has a "
                "port.",
                DscgenWarning,
                stacklevel=3,
            )
        return network

    def _warn_of_other_shapes(self, network: Network) -> None:
        incident = np.diagonal(self._waves[0], axis1=1, axis2=2)
        shares = abs(self._waves[2] / incident[:, None, :]) ** 2
        for port, band in enumerate(self.feeds.bands):
            if self.is_pulsed and len(band.effort.shapes) > 1:  # its feed fits only at the middle
                shares[np.arange(len(shares)) != self.feeds.middle(band), port, port] = 0
        carries = (network.gamma**2).real <= 0
        lost = carries * (1 - (abs(network.s) ** 2 * carries[:, :, None]).sum(axis=1))
        pieces = list({band.port.first_face: k for k, band in enumerate(self.feeds.bands)}.values())
        totals = np.minimum(shares[:, pieces].sum(axis=1), lost)
        index, driven = np.unravel_index(totals.argmax(), totals.shape)
        if totals.max() > _STRAY:
            warnings.warn(
                f"the ports, and most of all port {shares[index, :, driven].argmax() + 1}, absorb "
                f"roughly {totals.max():.0%} of the power at {self.feeds.frequencies[index]:g} Hz "
                "in other shapes than their modes, and S may be off by as much. Unless another "
                "mode propagates, they lie in the near field of an obstacle: give them more "
                "uniform line, and use shift.",
                DscgenWarning,
                stacklevel=4,
            )

    def state(self) -> dict[str, Array]:
        """Return the arrays from which `restore` goes on."""
        state = {"waves": self._waves, "changes": self.changes}
        state["steps"] = np.array([self._finished_steps])
        if self._run:
            simulation = self._run.simulation
            state |= self._run.own_state()
            state |= {FIELDS + name: simulation.get_state(name) for name in simulation.state_names}
        return state

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from a `state` of the same sweep."""
        self._waves, self.changes = state["waves"], state["changes"]
        self._finished_steps, self._run = int(state["steps"][0]), None
        fields = {n.removeprefix(FIELDS): a for n, a in state.items() if n.startswith(FIELDS)}
        if fields:
            self._current_run().restore(state, fields)
