"""An engine for complex fields, on one that steps their real and imaginary parts."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from dscgen.codegen.plan.complex_parts import part_of, whole_of
from dscgen.ir.variables import Var
from dscgen.runtime.engine import Engine, Progress
from dscgen.support.arrays import Array


class ComplexEngine:
    """Joins the state and the outputs of an engine of parts, whose monitors are complex already."""

    def __init__(self, parts: Engine) -> None:
        self.parts = parts
        self.state: Sequence[Var] = tuple(dict.fromkeys(map(whole_of, parts.state)))
        self.get_transform, self.set_transform = parts.get_transform, parts.set_transform
        self.take_inputs, self.sample, self.storage = parts.take_inputs, parts.sample, parts.storage

    @property
    def steps(self) -> int:
        return self.parts.steps

    @steps.setter
    def steps(self, steps: int) -> None:
        self.parts.steps = steps

    def advance(self, steps: int, limit: float, outputs: Collection[str], every: int) -> Progress:
        parts = [part_of(name, i) for name in outputs for i in (0, 1)]
        return self.parts.advance(steps, limit, parts, every)

    def would_lose(self, var: Var, values: Array) -> bool:
        parts = enumerate((np.real(values), np.imag(values)))
        return any(self.parts.would_lose(part_of(var, i), part) for i, part in parts)

    def output(self, name: str) -> Array:
        return self.parts.output(part_of(name, 0)) + 1j * self.parts.output(part_of(name, 1))

    def wall_output(self, name: str) -> Array:
        return self.parts.wall_output(part_of(name, 0)) + 1j * self.parts.wall_output(
            part_of(name, 1)
        )

    def get(self, var: Var) -> Array:
        return self.stored_in(self.storage(), var)

    def stored_in(self, storage: Array, var: Var) -> Array:
        real, imaginary = (
            self.parts.stored_in(storage, part) if part in self.parts.state else 0.0
            for part in (part_of(var, 0), part_of(var, 1))
        )
        return np.asarray(real + 1j * imaginary)

    def set(self, var: Var, values: Any) -> None:
        for i, part in enumerate((np.real(values), np.imag(values))):
            if part_of(var, i) in self.parts.state:
                self.parts.set(part_of(var, i), part)
