"""Random problems for a trial, within what the scheme declares."""

from collections.abc import Collection, Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from dscgen.derivation.model.model import Model
from dscgen.ir.graph import variables
from dscgen.ir.terms import ONE
from dscgen.ir.variables import IMAGINARY, Role
from dscgen.problem.problem import Problem
from dscgen.spec.declarations import AXES, LAYER_COUNT, Quantity
from dscgen.spec.definition import Definition
from dscgen.spec.operators import RunningSum
from dscgen.spec.schemes import Scheme, definition_of, with_layers
from dscgen.support.arrays import Flags, Integers
from dscgen.verify.record import field_of
from dscgen.verify.sizes import STEP, balanced_sizes
from dscgen.verify.trials import Trial, Values

_SPREAD = 0.3  # of random values about their size, relative to it
_FACES_PER_CUT = 5  # with the cells turned at random, enough to meet most orientations
_LAYERS = 2
_REDUCTIONS = ("integral", "min", "max")

# Values that are the same over whole regions, as cases have them.
_PLAIN = (Values.UNIFORM, Values.ZERO, Values.TWO_MATERIALS, Values.LOCAL, Values.STEADY)
_TIMELESS = (Values.UNIFORM, Values.ZERO, Values.STEADY)


class Sample:
    """A random problem.

    Args:
        scheme: Its scheme.
        model: That of the scheme, without laws.
        trial: Gives the mesh and the sort of values.
        kinds: The boundary and interface kinds to use.
        seed: Of the random values.
        changing: The only sources and arguments that may vary in time, if not all.

    Attributes:
        problem: With materials, walls and probes. `started` adds the fields.
        time_step: One at which the terms of the equations compare.
    """

    def __init__(
        self,
        scheme: Scheme,
        model: Model,
        trial: Trial,
        kinds: Collection[str],
        seed: int,
        changing: Collection[tuple[str | None, str]] | None = None,
    ) -> None:
        self._mesh = mesh = trial.mesh
        self._is_full = trial.is_full
        definition = definition_of(with_layers(scheme, trial.layers), mesh.dimension)
        set_up = [*model.start.values(), *model.requirements.values(), model.time_step or ONE]
        self._timeless = {field_of(var) for var in variables(set_up) if var.role == Role.PARAMETER}
        self._is_real = not any(r.term.depends & IMAGINARY for r in model.relations)
        self._uniform = {field_of(var) for var in variables([model.time_step or ONE])}
        self._summed, self._changing = _summed_arguments(definition), changing
        self._values, self._random = trial.values, np.random.default_rng(seed)
        self._declared = scheme.declarations(mesh.dimension)
        self._sizes = balanced_sizes(scheme, mesh)
        self._wavenumber = float(np.median(mesh.volumes())) ** (-1 / mesh.dimension)
        self.time_step = self._sizes[STEP]
        outer = [kind for kind in kinds if kind in self._declared.boundaries]
        outer = outer[: 1 if trial.layers else None]
        problem = self._with_walls(self._with_materials(Problem(scheme, mesh)), outer)
        problem = self._with_layers(problem, trial.layers)
        if self._values not in (Values.UNIFORM, Values.STEADY) and not trial.layers:
            inner = [kind for kind in kinds if kind in self._declared.interfaces]
            problem = self._with_cuts(problem, inner + outer[-1:])
        self.problem = self._with_probes(problem)

    def started(self, lowest: float, factor: float, larger: str | None = None) -> Problem:
        """Return the problem with random fields, from `lowest` to 1 times `factor` sizes.

        The field that is `larger` gets ten times its size.
        """

        def noise(size: float) -> Any:
            real, imaginary = (
                factor * size * self._random.uniform(lowest, 1, (2, self._mesh.n_cells))
            )
            return real + 1j * imaginary if self._values == Values.COMPLEX else real

        fields = {}
        for name, quantity in self._declared.fields.items():
            size = self._sizes[Role.INITIAL, name] * (10 if name == larger else 1)
            places = quantity.indices(self._mesh.dimension)
            fields[name] = self._shaped(quantity, {at: noise(size) for at in places})
        return self.problem.with_initial(**fields)

    def _with_materials(self, problem: Problem) -> Problem:
        is_local, count = self._values == Values.LOCAL, self._mesh.n_cells
        parameters = {
            n: q for n, q in self._declared.parameters.items() if is_local or not q.is_optional
        }
        sizes = {name: self._sizes[Role.PARAMETER, name] for name in parameters}
        free = {name: q for name, q in parameters.items() if name not in self._timeless}

        def drawn() -> dict[str, Any]:
            return {
                name: self._value(
                    q,
                    sizes[name],
                    None if name in self._uniform else count,
                    q.is_source and name in free and self._may_change(None, q),
                )
                for name, q in parameters.items()
            }

        values = drawn()
        media = [name for name, quantity in free.items() if not quantity.is_source]
        if self._values == Values.UNIFORM or is_local:  # sources and losses off, for lean kernels
            values = {n: value for n, value in values.items() if parameters[n].default is None}
        if self._values == Values.LAWS:
            pointwise = [name for name in media if parameters[name].pointwise]
            values |= {n: self._law(parameters[n], sizes[n]) for n in [*media[:1], *pointwise]}
        problem = problem.with_material(**values)
        if self._values == Values.TWO_MATERIALS or is_local:
            heights = self._mesh.centres().sum(axis=1)
            second = heights >= np.quantile(heights, 0.9 if is_local else 0.5)
            problem = problem.with_material(where=second, **drawn())
        return problem

    def _with_walls(self, problem: Problem, kinds: list[str]) -> Problem:
        for kind, chosen in zip(kinds, self._patches(len(kinds)), strict=False):
            arguments = self._arguments(kind, self._declared.boundaries[kind], len(chosen))
            problem = problem.with_boundary(kind, where=chosen, **arguments)
        return problem

    def _with_layers(self, problem: Problem, kinds: Collection[str]) -> Problem:
        """Each kind gets two sides that meet in an edge."""
        sides = sorted(self._mesh.boundaries, key=lambda side: side[1:])
        for k, kind in enumerate(kinds):
            arguments = {
                name: _LAYERS if name == LAYER_COUNT else value_range(q, size)[0]
                for name, q in self._declared.layers[kind].arguments.items()
                for size in [float(np.max(q.default or 1))]
            }
            chosen = [sides[(2 * k + n) % len(sides)] for n in (0, 1)]
            problem = problem.with_boundary(kind, region=chosen, **arguments)
        return problem

    def _with_cuts(self, problem: Problem, kinds: list[str]) -> Problem:
        """On inner faces: each interface kind, and a boundary kind for each side alone."""
        mesh, declared = self._mesh, self._declared
        across, their_faces, _ = (table.ravel() for table in mesh.neighbours())
        first = np.flatnonzero(across * 2 * mesh.dimension + their_faces > np.arange(len(across)))
        faces: Integers = self._random.permutation(np.setdiff1d(first, mesh.joins.faces))
        for k, kind in enumerate(kinds):
            if len(chosen := faces[k :: len(kinds)][:_FACES_PER_CUT]):
                quantities = {**declared.boundaries, **declared.interfaces}[kind]
                arguments = self._arguments(kind, quantities, 2 * len(chosen))
                problem = problem.with_interface(kind, where=np.sort(chosen), **arguments)
        return problem

    def _arguments(self, kind: str, among: Mapping[str, Quantity], count: int) -> dict[str, Any]:
        return {
            name: self._value(q, self._sizes[f"wall {kind}", name], count, drives)
            for name, q in among.items()
            for drives in [_is_free(q) and name not in self._summed and self._may_change(kind, q)]
        }

    def _may_change(self, kind: str | None, quantity: Quantity) -> bool:
        parts = quantity.components(self._mesh.dimension)
        return self._changing is None or all((kind, part) in self._changing for part in parts)

    def _patches(self, count: int) -> Iterator[Flags]:
        """Whole sides for plain values, as cases have them, and otherwise scattered faces."""
        mesh = self._mesh
        owners = self._random.permutation(len(mesh.boundary_faces)) % count
        if self._values in _PLAIN and self._values not in (Values.ZERO, Values.STEADY):
            for k, faces in enumerate(mesh.boundaries.values()):
                owners[mesh.boundary_faces.searchsorted(faces)] = k % count
        return (owners == k for k in np.unique(owners))

    def _with_probes(self, problem: Problem) -> Problem:
        mesh, declared = problem.mesh, self._declared
        is_outer = ~np.isin(mesh.boundary_faces, mesh.cuts.faces)
        for on, outputs, allowed in (
            ("cells", declared.outputs, np.ones(mesh.n_cells, bool)),
            ("boundary", declared.wall_outputs, is_outer),
        ):
            is_brief = on == "boundary" and not self._is_full  # each kind compiles each reduction
            places, count = np.where(allowed, np.cumsum(allowed) - 1, np.nan), allowed.sum()
            choices = [places == 0, places == count // 2, places == count - 1, places % 7 == 0]
            names = list(outputs) if count else []
            for name, (k, chosen) in product(names, enumerate(choices)):
                problem = problem.with_probe(f"{name} {on} {k}", name, on=on, where=chosen)
            asked = [(name, how) for name in names[:1] for how in _REDUCTIONS]
            if on == "cells" and names[1:]:  # a kernel fuses the first few, so these take turns
                turn = list(Values).index(self._values) + mesh.dimension
                how = _REDUCTIONS[turn // (len(names) - 1) % len(_REDUCTIONS)]
                asked.insert(0, (names[1 + turn % (len(names) - 1)], how))
            is_real = self._values != Values.COMPLEX and self._is_real
            for name, how in asked[: 1 if is_brief else None] if is_real else ():
                problem = problem.with_probe(f"{name} {on} {how}", name, on=on, reduce=how)
        return problem

    def _value(
        self, quantity: Quantity, size: float, count: int | None, drives: bool = False
    ) -> Any:
        middle, reach = value_range(quantity, size)
        is_plain = self._values in _PLAIN or count is None
        if self._values == Values.ZERO and 0 in (quantity.default, quantity.at_least):
            middle = reach = 0

        def draw(middle: float, reach: float) -> Any:
            if drives and self._values not in _TIMELESS:
                return f"{middle / 2!r} * ({self._wave(in_space=not is_plain)})"
            return middle + reach * self._random.uniform(-1, 1, None if is_plain else count)

        places = quantity.indices(self._mesh.dimension)
        if quantity.shape != "tensor":
            return self._shaped(quantity, {at: draw(middle, reach) for at in places})
        if is_plain:
            return draw(middle, reach)
        # By Gershgorin's theorem, the eigenvalues stay within reach of the middle.
        parts = {at: draw(middle * (at[0] == at[1]), reach / 3) for at in places}
        return self._shaped(quantity, parts)

    def _shaped(self, quantity: Quantity, parts: Mapping[tuple[int, ...], Any]) -> Any:
        axes = range(self._mesh.dimension)
        if quantity.shape == "tensor":
            return [[parts[(i, j) if (i, j) in parts else (j, i)] for j in axes] for i in axes]
        return parts[()] if quantity.shape == "scalar" else list(parts.values())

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


def value_range(quantity: Quantity, size: float) -> tuple[float, float]:
    """Return the middle and the half-width of values near the size, strictly within the bounds."""
    low = max((x for x in (quantity.above, quantity.at_least) if x is not None), default=-np.inf)
    high = np.inf if quantity.at_most is None else quantity.at_most
    reach = min(_SPREAD * size, (high - low) / 4)
    middle = -size if np.max(quantity.default or 0) < 0 else size
    return float(np.clip(middle, low + 1.1 * reach, high - 1.1 * reach)), float(reach)


def _summed_arguments(definition: Definition) -> set[str]:
    """A wall has no memory, so an argument within a running sum must be constant in time."""
    kinds = [*definition.boundaries.values(), *definition.interfaces.values()]
    equations = (equation for kind in kinds for equation in kind.equations)
    sides = (side for e in equations for part in e.scalars() for side in (part.lhs, part.rhs))
    sums = [node for side in sides for node in side.atoms(RunningSum)]
    return {symbol.name.partition(".")[0] for node in sums for symbol in node.free_symbols}


def _is_free(quantity: Quantity) -> bool:
    return (quantity.above, quantity.at_least, quantity.at_most) == (None, None, None)
