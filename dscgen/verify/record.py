"""The totals that the interpreter computes, step by step."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from dscgen.derivation.maps.cycle import Cycle, Form
from dscgen.ir.evaluate import evaluate
from dscgen.ir.variables import Role, Var
from dscgen.mesh.base import ALL
from dscgen.problem.inputs import CellInputs
from dscgen.problem.problem import Problem
from dscgen.runtime.interpreter import Interpreter
from dscgen.support.arrays import Array


@dataclass(frozen=True)
class Record:
    """A short run. Arrays are `[step, cell]` or `[step, boundary face]`; step 0 is the start."""

    time_step: float
    totals: dict[Var, Array]
    first_incident: dict[Var, Array]
    outputs: dict[str, Array]
    wall_outputs: dict[str, Array]
    """From step 1."""

    @property
    def steps(self) -> int:
        return len(next(iter(self.totals.values()))) - 1

    def until(self, step: int) -> "Record":
        """Return the run up to a step."""
        return replace(
            self,
            totals={var: values[: step + 1] for var, values in self.totals.items()},
            outputs={name: values[: step + 1] for name, values in self.outputs.items()},
            wall_outputs={name: values[:step] for name, values in self.wall_outputs.items()},
        )

    def sizes(self) -> dict[str, Array]:
        """Return for each field and step its largest total."""
        return largest_by_field(self.totals)

    def differences(self, other: "Record") -> dict[str, Array]:
        """Return for each field and step the largest difference from another run."""
        with np.errstate(all="ignore"):
            return largest_by_field({v: x - other.totals[v] for v, x in self.totals.items()})


def field_of(var: Var) -> str:
    """Return the name of the quantity that a variable is a component of."""
    return var.name.partition(".")[0]


def largest_by_field(histories: dict[Var, Array]) -> dict[str, Array]:
    """Return for each field and step the largest magnitude of any of its histories."""
    largest: dict[str, Array] = {}
    for var, values in histories.items():
        largest[field_of(var)] = np.maximum(largest.get(field_of(var), 0), abs(values).max(axis=1))
    return largest


def node_of(channel: Var, totals: dict[Var, Array]) -> Var:
    """Return the node total of a channel. Those of a field share one."""
    own = channel._replace(role=Role.NODE)
    return own if own in totals else own._replace(at=())


def record(
    cycle: Cycle, problem: Problem, time_step: float, steps: int, disturbance: float = 0
) -> Record:
    """Run the interpreter. A `disturbance` changes the first state at random, by that fraction."""
    is_complex = problem.is_complex or cycle.is_complex
    # With this lead, the walls' outputs are those of the ports that the next step computes.
    run = Interpreter(replace(cycle, wall_lead=0.5), problem, time_step, is_complex)
    count, random = problem.mesh.n_cells, np.random.default_rng(0)
    for var in cycle.reflection if disturbance else ():
        run.set(var, run.get(var) * (1 + disturbance * random.uniform(-1, 1, count)))
    first = evaluate([*cycle.start_histories.values()], CellInputs(problem, ALL, time_step))
    histories = {v: [np.full(count, x)] for v, x in zip(cycle.start_histories, first, strict=True)}
    outputs = {name: [values] for name, values in run.outputs.items()}
    wall_outputs = defaultdict(list)
    for _ in range(steps):
        for name, values in run.wall_outputs().items():
            wall_outputs[name].append(values)
        run.connect()
        for var, meaning in cycle.meanings.items():
            if var.role == Role.RETURNED:
                sign, channel = (-1, -meaning) if meaning.op == "neg" else (1, meaning)
                histories[channel.value].append(sign * run.returns[var.at])
        run.reflect()
        for var, values in run.node_totals.items():
            histories[var].append(values)
        for name, values in run.outputs.items():
            outputs[name].append(values)

    totals = {var: np.array(values) for var, values in histories.items()}
    incident = {var: totals.pop(var) for var in histories if var.role == Role.INCIDENT}
    for var, a in incident.items() if cycle.form == Form.SCATTERING else ():
        port, n = var._replace(role=Role.PORT), totals[node_of(var, totals)]
        with np.errstate(all="ignore"):
            totals[port] = np.concatenate([totals[port], a[1:] + n[:-1] - a[:-1]])
    return Record(
        time_step,
        totals,
        {var: a[0] for var, a in incident.items()},
        {name: np.array(values) for name, values in outputs.items()},
        {name: np.array(values) for name, values in wall_outputs.items()},
    )
