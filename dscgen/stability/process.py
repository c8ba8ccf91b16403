"""The paper's process: a mesh at rest whose incident fields are excited for a finite time."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dscgen.derivation.maps.cycle import Form
from dscgen.derivation.maps.derive import cycle_of
from dscgen.derivation.maps.scattering import node_total
from dscgen.ir.evaluate import evaluate
from dscgen.ir.rotation import rotated_variable
from dscgen.ir.terms import ZERO
from dscgen.mesh.base import ALL
from dscgen.pipeline import model_of
from dscgen.problem.inputs import CellInputs
from dscgen.problem.lookups import START
from dscgen.problem.problem import Problem
from dscgen.runtime.interpreter import Interpreter
from dscgen.stability.analysis import Analysis
from dscgen.stability.certificates.certificate import NoCertificate
from dscgen.stability.certificates.links import link_weights
from dscgen.stability.spectral.stepping import met
from dscgen.stability.verdict import require_times
from dscgen.support.arrays import Floats
from dscgen.support.cell import views
from dscgen.support.errors import InputError


class Alpha(NamedTuple):
    """A limiting functional: the sum of `density(z)` over all channels.

    The constants are those of `|z| <= a + b * alpha(z)**c`, in the Euclidean norm.
    """

    density: Callable[[Floats], Floats]
    a: float = 0.0
    b: float = 1.0
    c: float = 0.5


@dataclass(frozen=True)
class Response:
    """The incident fields `g` that an excitation `e` gives rise to, with an entry a step."""

    alpha: Floats
    norm: Floats
    supplied: float
    """The sum of `alpha(e + g) - alpha(g)` over the excitation."""
    bound: float
    """`a + b * supplied**c`. If R and C are passive, `norm` stays below it once `e` has ended."""
    excited_steps: int

    @property
    def is_within_bound(self) -> bool:
        """Whether the norm has stayed below `bound` since the excitation ended."""
        return bool(np.all(self.norm[self.excited_steps :] <= self.bound * (1 + 1e-9)))


class Process:
    """R and C of a problem without sources. Fields have the `shape` `[face, channel, cell]`.

    Args:
        problem: With no sources, and no boundary values but zero.
        time_step: In seconds.
        alpha: By default, the quadratic one that the spec declares or its links imply.

    Raises:
        InputError: If the problem does not stay at rest, or no alpha is known.

    Examples:
        >>> import dscgen
        >>> problem = dscgen.Problem("tlm_shunt", dscgen.box_mesh([3, 3], [3, 3]))
        >>> process = dscgen.Process(problem, dscgen.choose_step(problem).time_step)
        >>> process.excite(np.ones((2, *process.shape)), steps=20).is_within_bound
        True
    """

    def __init__(self, problem: Problem, time_step: float, alpha: Alpha | None = None) -> None:
        require_times(time_step=time_step)
        self.problem, self.time_step = problem.check(), time_step
        self._model = model_of(problem)
        cycle = cycle_of(self._model, Form.SCATTERING)
        is_complex = problem.is_complex or cycle.is_complex
        self.interpreter = Interpreter(cycle, problem, time_step, is_complex)
        self.shape = self.interpreter.returns.shape
        self.alpha = alpha or self._quadratic()
        self.rest()
        for _ in range(2):
            if np.any(self.connect()) or np.any(self.reflect(np.zeros(self.shape))):
                raise InputError(
                    "a process starts from rest, but this problem does not stay there. "
                    "Set its sources and boundary values to zero."
                )

    def excite(self, excitation: ArrayLike, steps: int) -> Response:
        """Excite the mesh from rest, and watch it.

        Args:
            excitation: `[step, face, channel, cell]`, which is added to the incident fields.
            steps: How many to watch in all.

        Returns:
            Alpha and the norm at each step, and the theorem's bound.

        Raises:
            InputError: If the excitation has another shape, or lasts as long as `steps`.
        """
        pulses = np.asarray(excitation)
        if pulses.shape[1:] != self.shape or not np.isfinite(pulses).all():
            raise InputError(
                f"an excitation is a finite array [step, face, channel, cell] of the shape "
                f"(N, {', '.join(map(str, self.shape))}), not {pulses.shape}."
            )
        if not isinstance(steps, Integral) or steps <= len(pulses):
            raise InputError(f"watch more steps than the {len(pulses)} excited, not {steps!r}.")
        density, a, b, c = self.alpha
        alphas, norms, supplied = np.zeros(steps), np.zeros(steps), 0.0
        self.rest()
        with np.errstate(all="ignore"):
            for k in range(steps):
                fields = self.connect()
                alphas[k], norms[k] = density(fields).sum(), np.linalg.norm(fields)
                if k < len(pulses):
                    fields = fields + pulses[k]
                    supplied += density(fields).sum() - alphas[k]
                self.reflect(fields)
        return Response(alphas, norms, supplied, a + b * max(supplied, 0) ** c, len(pulses))

    def rest(self) -> None:
        """Set all fields, and the time, to zero."""
        for var in self.interpreter.cycle.reflection:
            self.interpreter.set(var, 0)
        self.interpreter.steps = 0

    def connect(self) -> Floats:
        """Return the incident fields that C gives next."""
        self.interpreter.connect()
        return self.interpreter.returns.copy()

    def reflect(self, incident: Floats) -> Floats:
        """Return the outgoing fields that R gives for these incident ones."""
        interpreter, model = self.interpreter, self._model
        interpreter.returns[:] = incident
        interpreter.reflect()
        totals = [
            [sign * interpreter.node_totals[node_total(model, image)] for image, sign in rotated]
            for rotation in views(model.dimension)[:, 0]
            for rotated in [
                [rotated_variable(c, model.dimension, int(rotation)) for c in model.channels]
            ]
        ]
        return np.array(totals) - incident

    def _quadratic(self) -> Alpha:
        try:
            alpha = link_weights(Analysis(self._model).linear.model)
        except NoCertificate as reason:
            raise InputError(f"no alpha is known, as {reason}. Declare one with s.alpha.") from None
        channels, (faces, count, cells) = self._model.channels, self.shape
        terms = [alpha.get((a, b), ZERO) for a in channels for b in channels]
        weights = np.empty((faces, cells, count, count))
        for face, rotation in enumerate(views(self._model.dimension)[:, 0]):
            inputs = CellInputs(self.problem, ALL, self.time_step, int(rotation))
            for i, value in enumerate(evaluate(terms, START.lookup(inputs))):
                weights[face, :, i // count, i % count] = value
        least = np.linalg.eigvalsh(weights).min() if np.isfinite(weights).all() else 0
        if not least > 0:
            raise InputError("alpha is not positive in every cell. Declare another with s.alpha.")

        def density(fields: Any) -> Floats:
            return (np.conj(fields) * np.einsum("fcij,fjc->fic", weights, fields)).real

        return Alpha(density, b=least**-0.5)


_ROUND_OFF = 1e-9  # of a gain, summed over some dozen steps


class Counterexample(NamedTuple):
    """Fields for which a map gives out more than it takes in."""

    map: str
    """`R` or `C`."""
    cell: int
    face: int | None
    """For C, the cell's face."""
    gain: float
    """The running sum of alpha that comes out, over that which goes in."""
    incident: Floats
    """`[step, face, channel, cell]`: the fields given to R, up to the step that shows it."""


def find_counterexample(
    process: Process, *, seed: int = 0, trials: int = 60, steps: int = 16, amplitude: float = 1.0
) -> Counterexample | None:
    """Look for fields that R or C amplifies. Every cell climbs from random waves to more gain.

    Args:
        process: The maps and alpha. They may be nonlinear.
        seed: Of the random waves.
        trials: How many are tried in each cell.
        steps: The length of each.
        amplitude: Their size, which matters to nonlinear maps.

    Returns:
        The first that is found. None proves nothing.
    """
    random = np.random.default_rng(seed)
    count = process.shape[-1]
    times = np.arange(steps).reshape(-1, 1, 1, 1)
    best, record = np.zeros((steps, *process.shape)), np.full(count, -np.inf)
    for trial in range(trials):
        frequency = np.pi * random.uniform(-0.25, 1.25, count).clip(0, 1)
        sizes = amplitude * random.uniform(size=count) * random.normal(size=(2, *process.shape))
        incident = sizes[0] * np.cos(frequency * times) + sizes[1] * np.sin(frequency * times)
        if trial > trials // 3:
            incident = best + incident * random.uniform(size=count) / 2
        in_cells, on_faces = _gains(process, incident)
        for name, gains in (("R", in_cells[:, None]), ("C", on_faces)):
            for step in np.flatnonzero(gains.max(axis=(1, 2)) > 1 + _ROUND_OFF):
                face, cell = divmod(int(gains[step].argmax()), count)
                at, gain = face if name == "C" else None, float(gains[step].max())
                return Counterexample(name, cell, at, gain, incident[: step + 1])
        better = in_cells.max(axis=0) > record
        best[..., better], record[better] = incident[..., better], in_cells.max(axis=0)[better]
    return None


def _gains(process: Process, incident: Floats) -> tuple[Floats, Floats]:
    """Of R as `[step, cell]`, and of C on what R gave out, as `[step, face, cell]`."""
    density = process.alpha.density
    process.rest()
    alphas = np.array([
        [density(z).sum(axis=1) for z in (fields, process.reflect(fields), process.connect())]
        for fields in incident
    ])  # fmt: skip
    given, sent, returned = alphas.cumsum(axis=0).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        in_cells = sent.sum(axis=1) / given.sum(axis=1)
        cells, faces, _ = met(process.problem, np.arange(process.shape[-1]))
        for sums in (sent, returned):
            sums += np.where(cells.T >= 0, sums[:, faces.T * (cells.T >= 0), cells.T], 0)
        on_faces = np.where(sent > _ROUND_OFF * given, returned / sent, 0)
    return np.nan_to_num(in_cells), np.nan_to_num(on_faces)
