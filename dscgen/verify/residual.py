"""How well computed totals satisfy the equations as their author wrote them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from dscgen.derivation.model.checks import shortened
from dscgen.ir.variables import Role, Var, history_label
from dscgen.mesh.base import slices
from dscgen.problem.problem import Problem
from dscgen.spec.definition import Definition, OutputDefinition, SourceExpression
from dscgen.spec.equations import Equation
from dscgen.spec.schemes import definition_of
from dscgen.support.arrays import Integers
from dscgen.support.cell import VIEWED_FACE
from dscgen.verify.frames import as_numbered, behind, beyond, meeting_faces
from dscgen.verify.reading import Reading
from dscgen.verify.record import Record, field_of
from dscgen.verify.report import Finding, located, relative
from dscgen.verify.timelines import Timelines, history_depth

TOLERANCE = 1e-9  # leaves room for the condition of the systems that a step solves

_OF_THE_LARGEST = 1e-2  # component of an output: no other counts as smaller
_VALUES_AT_ONCE = 1 << 16  # per subexpression, all of which are kept


class Residuals:
    """The residuals of all equations, relative to the sum of the sizes of their terms.

    `findings` are in the order of a step. `sizes` are those of the outputs' terms, likewise.
    With `most`, only so many cells, faces, and faces of each wall are looked at.
    """

    def __init__(self, problem: Problem, record: Record, most: int | None = None) -> None:
        self._problem, self._record, self._most = problem, record, most
        self._definition = definition = definition_of(problem.scheme, problem.mesh.dimension)
        self._timelines = timelines = Timelines(record, history_depth(definition))
        self._reading = partial(Reading, definition, problem, record.time_step, timelines)
        self.sizes: dict[str, float] = {}
        found = [*self._on_faces(), *self._on_walls(), *self._in_cells()]
        self.findings = sorted(found, key=lambda finding: finding.subject.startswith("output"))

    def _on_faces(self) -> Iterator[Finding]:
        mesh = self._problem.mesh
        faces, partners = meeting_faces(mesh)
        for chunk in self._chunks(len(faces)):
            near = behind(mesh, faces[chunk])
            reading = self._reading(near, beyond(near, partners[chunk]))
            yield from self._equations("port", self._definition.port, reading)

    def _on_walls(self) -> Iterator[Finding]:
        mesh = self._problem.mesh
        for wall in self._problem.walls:
            kinds = self._definition.interfaces if wall.two_sided else self._definition.boundaries
            for chunk in self._chunks(len(wall.faces)):
                faces = wall.faces[chunk]
                near = behind(mesh, faces)
                far = beyond(near, wall.partners[chunk]) if wall.two_sided else None
                reading = self._reading(near, far, wall, chunk)
                yield from self._equations(wall.kind, kinds[wall.kind].equations, reading)
                positions = mesh.boundary_faces.searchsorted(faces)
                given = {name: x[:, positions] for name, x in self._record.wall_outputs.items()}
                yield from self._outputs(self._definition.wall_outputs, given, reading)

    def _in_cells(self) -> Iterator[Finding]:
        mesh, definition = self._problem.mesh, self._definition
        for chunk in self._chunks(mesh.n_cells):
            reading = self._reading(as_numbered(mesh, chunk))
            for var, expression in definition.start.items():
                if var not in definition.derived_start and not _follows(var, definition):
                    yield self._start(var, reading(expression).value, reading)
            for var, formula in definition.derived_start.items():
                if var.role != Role.PORT and not _is_in(var, formula, definition):
                    value = self._steps(reading(formula.expression).value, reading, 0)[:1]
                    yield self._start(var, value, reading)
            yield from self._equations("node", definition.node, reading)
            given = {name: values[:, chunk] for name, values in self._record.outputs.items()}
            yield from self._outputs(definition.outputs, given, reading)

    def _equations(
        self, kind: str, equations: Sequence[Equation], reading: Reading
    ) -> Iterator[Finding]:
        for equation in (scalar for written in equations for scalar in written.scalars()):
            lhs, rhs = reading(equation.lhs), reading(equation.rhs)
            errors = self._steps(relative(lhs.value - rhs.value, lhs.size + rhs.size), reading, 1)
            subject = f"{kind} equation {_text(equation)}"
            yield self._finding(errors, 1, subject, equation.place, reading)

    def _start(self, var: Var, value: Any, reading: Reading) -> Finding:
        difference = self._record.totals[var][:1, reading.frames.cells] - value
        errors = relative(difference, self._timelines.sizes[field_of(var)])
        subject = f"the start value of {history_label(var)}"
        return self._finding(errors, 0, subject, self._definition.place, reading)

    def _outputs(
        self, outputs: Mapping[str, OutputDefinition], given: Mapping[str, Any], reading: Reading
    ) -> Iterator[Finding]:
        for output in outputs.values():
            names = output.quantity.components(self._problem.mesh.dimension)
            first = self._record.steps + 1 - len(given[names[0]])
            parts = [
                [self._steps(part, reading, first) for part in reading(formula.expression)]
                for formula in output.components
            ]
            # A component may be zero but for round-off, as along the normal of a flat wall.
            floor = _OF_THE_LARGEST * np.max([size.max(axis=0) for _, size in parts], axis=0)
            for name, formula, (value, size) in zip(names, output.components, parts, strict=True):
                self.sizes[name] = max(self.sizes.get(name, 0.0), float(size.max()))
                errors = relative(given[name] - value, np.maximum(size.max(axis=0), floor))
                yield self._finding(errors, first, f"output {name}", formula.place, reading)

    def _steps(self, values: Any, reading: Reading, first: int) -> Any:
        """From the whole window to the steps that were computed."""
        shape, start = (
            (len(self._timelines.steps), len(reading.frames.cells)),
            self._timelines.start,
        )
        return np.broadcast_to(values, shape)[start + first : start + self._record.steps + 1]

    def _finding(
        self, errors: Any, first: int, subject: str, source: str, reading: Reading
    ) -> Finding:
        error, row, column = located(errors, TOLERANCE)
        frames = reading.frames
        face = int(frames.own_face(VIEWED_FACE)[column]) if reading.wall or reading.far else None
        return Finding(error, subject, source, first + row, int(frames.cells[column]), face)

    def _chunks(self, count: int) -> Iterator[Integers]:
        places = np.arange(count)
        if self._most and count > self._most:
            places = np.sort(np.random.default_rng(0).choice(count, self._most, replace=False))
        size = 1 + _VALUES_AT_ONCE // len(self._timelines.steps)
        return (places[chunk] for chunk in slices(len(places), size))


@lru_cache(1024)
def _text(equation: Equation) -> str:
    return shortened(str(equation))


def _follows(port: Var, definition: Definition) -> bool:
    """Whether it is a port of a field whose start is derived."""
    return port.role == Role.PORT and Var(Role.NODE, port.name) in definition.derived_start


def _is_in(var: Var, formula: SourceExpression, definition: Definition) -> bool:
    """Whether a derived start holds the total itself, which then stands for what a case gave."""
    reached = definition.symbols.reached_from(formula.expression)
    return var in {other._replace(delay=0) for other in reached}
