"""The paper's process: a mesh at rest whose incident fields are excited for a finite time."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dscgen.algebra.evaluate import evaluate
from dscgen.algebra.turning import turned_variable
from dscgen.cell import views
from dscgen.errors import InputError
from dscgen.interpreter.interpreter import Interpreter
from dscgen.maps.cycle import Form
from dscgen.maps.scattering import node_total
from dscgen.mesh.base import ALL
from dscgen.mesh.geometry import Floats
from dscgen.pipeline import cycle_of, model_of
from dscgen.problem.inputs import CellInputs
from dscgen.problem.lookups import START
from dscgen.problem.problem import Problem
from dscgen.stability.analysis import analysis_of
from dscgen.stability.certificate import NoCertificate
from dscgen.stability.links import link_weights
from dscgen.stability.verdict import require_times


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
        return bool(np.all(self.norm[self.excited_steps :] <= self.bound * (1 + 1e-9)))


class Process:
    """R and C of a problem without sources. Fields have the `shape` `[face, channel, cell]`.

    By default, `alpha` is the quadratic one that the spec declares or its links imply.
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
        """Adds `excitation[k]` to the incident fields of step `k`, and watches `steps` steps."""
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
        for var in self.interpreter.cycle.reflection:
            self.interpreter.set(var, 0)
        self.interpreter.steps = 0

    def connect(self) -> Floats:
        """The incident fields that C gives next."""
        self.interpreter.connect()
        return self.interpreter.returns.copy()

    def reflect(self, incident: Floats) -> Floats:
        """The outgoing fields that R gives for these."""
        interpreter, model = self.interpreter, self._model
        interpreter.returns[:] = incident
        interpreter.reflect()
        totals = [
            [sign * interpreter.node_totals[node_total(model, image)] for image, sign in turned]
            for turn in views(model.dimension)[:, 0]
            for turned in [[turned_variable(c, model.dimension, int(turn)) for c in model.channels]]
        ]
        return np.array(totals) - incident

    def _quadratic(self) -> Alpha:
        try:
            terms = list(link_weights(analysis_of(self._model).linear.model).values())
        except NoCertificate as reason:
            raise InputError(f"no alpha is known, as {reason}. Declare one with s.alpha.") from None
        weights = np.empty(self.shape)
        for face, turn in enumerate(views(self._model.dimension)[:, 0]):
            inputs = CellInputs(self.problem, ALL, self.time_step, int(turn))
            for row, value in zip(
                weights[face], evaluate(terms, START.lookup(inputs)), strict=True
            ):
                row[:] = value
        if not weights.min() > 0:
            raise InputError("a weight of alpha is not positive. Declare others with s.alpha.")

        def density(fields: Any) -> Floats:
            return weights * abs(fields) ** 2

        return Alpha(density, b=weights.min() ** -0.5)
