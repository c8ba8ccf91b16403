"""Random problems for a trial, within what the scheme declares."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from dscgen.derivation.model.model import Model
from dscgen.ir.graph import variables
from dscgen.ir.terms import ONE
from dscgen.ir.variables import Role
from dscgen.problem.problem import Problem
from dscgen.spec.declarations import AXES, Quantity
from dscgen.spec.definition import Definition
from dscgen.spec.operators import RunningSum
from dscgen.spec.schemes import Scheme, definition_of
from dscgen.support.arrays import Flags
from dscgen.verify.record import field_of
from dscgen.verify.sizes import STEP, balanced_sizes
from dscgen.verify.trials import Trial, Values

_SPREAD = 0.3


class Sample:
    """`problem` has materials, walls of these `kinds` and probes; `started` adds the fields."""

    def __init__(
        self, scheme: Scheme, model: Model, trial: Trial, kinds: Collection[str], seed: int
    ) -> None:
        set_up = [*model.start.values(), *model.requirements.values(), model.time_step or ONE]
        self._timeless = {field_of(var) for var in variables(set_up) if var.role == Role.PARAMETER}
        self._summed = _summed_arguments(definition_of(scheme, model.dimension))
        self._mesh = mesh = trial.mesh
        self._values, self._random = trial.values, np.random.default_rng(seed)
        self._declared = scheme.declarations(mesh.dimension)
        self._sizes = balanced_sizes(definition_of(scheme, mesh.dimension), mesh)
        self._wavenumber = float(np.median(mesh.volumes())) ** (-1 / mesh.dimension)
        self.time_step = self._sizes[STEP]
        problem = self._with_materials(Problem(scheme, mesh))
        self.problem = self._with_probes(self._with_walls(problem, list(kinds)))

    def started(self, lowest: float, factor: float) -> Problem:
        """With random fields from `lowest` to 1 times their size, all times `factor`."""

        def noise(size: float) -> Any:
            real, imaginary = (
                factor * size * self._random.uniform(lowest, 1, (2, self._mesh.n_cells))
            )
            return real + 1j * imaginary if self._values == Values.COMPLEX else real

        fields = {}
        for name, quantity in self._declared.fields.items():
            size, count = self._sizes[Role.INITIAL, name], self._mesh.dimension
            parts = [noise(size) for _ in range(count)]
            if quantity.shape == "tensor":
                parts = [[a + b for a in parts] for b in parts]
            fields[name] = parts[0] if quantity.shape == "scalar" else parts
        return self.problem.with_initial(**fields)

    def _with_materials(self, problem: Problem) -> Problem:
        parameters, count = self._declared.parameters, self._mesh.n_cells
        sizes = {name: self._sizes[Role.PARAMETER, name] for name in parameters}
        free = {name: q for name, q in parameters.items() if name not in self._timeless}
        values = {
            name: self._value(q, sizes[name], count, q.is_source and name in free)
            for name, q in parameters.items()
        }
        media = [name for name, quantity in free.items() if not quantity.is_source]
        if self._values == Values.UNIFORM:  # sources and losses off, as the leanest kernels need
            values = {n: value for n, value in values.items() if parameters[n].default is None}
        if self._values == Values.LAWS and media:
            values[media[0]] = self._law(parameters[media[0]], sizes[media[0]])
        problem = problem.with_material(**values)
        if self._values == Values.TWO_MATERIALS:
            second = {name: self._value(q, sizes[name], count) for name, q in parameters.items()}
            heights = self._mesh.centres().sum(axis=1)
            problem = problem.with_material(where=heights >= np.median(heights), **second)
        return problem

    def _with_walls(self, problem: Problem, kinds: list[str]) -> Problem:
        for kind, chosen in zip(kinds, self._patches(len(kinds)), strict=False):
            arguments = {
                name: self._value(q, self._sizes[f"wall {kind}", name], len(chosen), drives)
                for name, q in self._declared.boundaries[kind].items()
                for drives in [_is_free(q) and name not in self._summed]
            }
            problem = problem.with_boundary(kind, where=chosen, **arguments)
        return problem

    def _patches(self, count: int) -> Iterator[Flags]:
        """Whole sides for plain values, as cases have them, and otherwise scattered faces."""
        mesh = self._mesh
        owners = self._random.permutation(len(mesh.boundary_faces)) % count
        if self._values in (Values.UNIFORM, Values.TWO_MATERIALS):
            for k, faces in enumerate(mesh.boundaries.values()):
                owners[mesh.boundary_faces.searchsorted(faces)] = k % count
        return (owners == k for k in np.unique(owners))

    def _with_probes(self, problem: Problem) -> Problem:
        mesh, declared = self._mesh, self._declared
        for on, outputs, count in (
            ("cells", declared.outputs, mesh.n_cells),
            ("boundary", declared.wall_outputs, len(mesh.boundary_faces)),
        ):
            places = np.arange(count)
            choices = [places == 0, places == count // 2, places == count - 1, places % 7 == 0]
            for name in outputs if count else ():
                for k, chosen in enumerate(choices):
                    problem = problem.with_probe(f"{name} {on} {k}", name, on=on, where=chosen)
        return problem

    def _value(self, quantity: Quantity, size: float, count: int, drives: bool = False) -> Any:
        middle, reach = value_range(quantity, size)
        is_plain = self._values in (Values.UNIFORM, Values.TWO_MATERIALS)

        def draw(middle: float, reach: float) -> Any:
            if drives and self._values != Values.UNIFORM:
                return f"{middle / 2!r} * ({self._wave(in_space=not is_plain)})"
            return middle + reach * self._random.uniform(-1, 1, None if is_plain else count)

        axes = range(self._mesh.dimension)
        if quantity.shape == "vector":
            return [draw(middle, reach) for _ in axes]
        if quantity.shape == "scalar" or is_plain:
            return draw(middle, reach)
        # By Gershgorin's theorem, the eigenvalues stay within reach of the middle.
        upper = {(i, j): draw(middle * (i == j), reach / 3) for i in axes for j in axes[i:]}
        return [[upper[min(i, j), max(i, j)] for j in axes] for i in axes]

    def _wave(self, in_space: bool) -> str:
        rate, phase, *slopes = self._random.uniform(0.5, 1, 2 + self._mesh.dimension)
        wave = f"1 + sin({rate / self.time_step:.2g} * t + {phase:.2g})"
        path = " + ".join(
            f"{k * self._wavenumber:.3g} * {x}" for k, x in zip(slopes, AXES, strict=False)
        )
        return f"{wave} * cos({path})" if in_space else wave

    def _law(self, quantity: Quantity, size: float) -> Any:
        middle, reach = value_range(quantity, size)
        change = f"({self._wave(in_space=True)}) / 4"
        for name, field in list(self._declared.fields.items())[:1]:
            if name.isidentifier():
                component = field.components(self._mesh.dimension)[0]
                change += f" + tanh({component} / {self._sizes[Role.INITIAL, name]!r}) / 4"
        law = f"{middle!r} + {reach!r} * ({change})"
        return [law] * self._mesh.dimension if quantity.shape == "vector" else law


def _summed_arguments(definition: Definition) -> set[str]:
    """A wall has no memory, so an argument within a running sum must be constant in time."""
    equations = (e for boundary in definition.boundaries.values() for e in boundary.equations)
    sides = (side for e in equations for part in e.scalars() for side in (part.lhs, part.rhs))
    sums = [node for side in sides for node in side.atoms(RunningSum)]
    return {symbol.name.partition(".")[0] for node in sums for symbol in node.free_symbols}


def _is_free(quantity: Quantity) -> bool:
    return (quantity.above, quantity.at_least, quantity.at_most) == (None, None, None)


def value_range(quantity: Quantity, size: float) -> tuple[float, float]:
    """The middle and the half-width of values near the size, strictly within the bounds."""
    low = max((x for x in (quantity.above, quantity.at_least) if x is not None), default=-np.inf)
    high = np.inf if quantity.at_most is None else quantity.at_most
    reach = min(_SPREAD * size, (high - low) / 4)
    middle = -size if np.min(quantity.default or 0) < 0 and quantity.shape == "scalar" else size
    return float(np.clip(middle, low + 1.1 * reach, high - 1.1 * reach)), float(reach)
