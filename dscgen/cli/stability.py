"""Decide whether a scheme or a case is stable, and up to which time step."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from typing import TYPE_CHECKING

from dscgen.cli.report import Report, table
from dscgen.cli.run import add_set_argument
from dscgen.support.errors import InputError

if TYPE_CHECKING:
    from dscgen.problem import Problem
    from dscgen.run.case.coupled import CoupledCase


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "subject", metavar="SPEC_OR_CASE", help="a shipped scheme, a spec file or a .toml case"
    )
    parser.add_argument("--step", metavar="SECONDS", type=float, help="judge this time step")
    parser.add_argument("--mesh", metavar="FILE", help="for a scheme: not unit cells, but these")
    add_set_argument(parser)


def execute(arguments: Namespace) -> Report:
    """Judge a case, or a scheme on plain cells with each of its kinds of wall."""
    from dscgen.run.case.read import read_case
    from dscgen.run.case.settings import Case

    if not arguments.subject.lower().endswith(".toml"):
        if arguments.constants:
            raise InputError(f"{arguments.subject}: only a case has constants. Leave out --set.")
        return _of_scheme(arguments)
    if arguments.mesh:
        raise InputError(f"{arguments.subject}: a case has its own mesh. Leave out --mesh.")
    case = read_case(arguments.subject, constants=dict(arguments.constants))
    try:
        if isinstance(case, Case):
            step = case.time.step if arguments.step is None else arguments.step
            return _judged(case.problem, step, case.time.end)
        if arguments.step is not None:
            raise InputError("each part has its own step. Give it there, and leave out --step.")
        return _of_parts(case)
    except InputError as error:
        raise type(error)(f"{arguments.subject}: {error}") from None


def _of_parts(case: "CoupledCase") -> Report:
    """What parts pass to each other is not examined, so a coupled case is never proven."""
    from dscgen.solvers.coupling.wiring import Wiring

    wiring = Wiring(case.parts)
    offers = wiring.first_offers()
    parts = {
        name: _judged(wiring.fed(name, wiring.inputs(name, offers)), part.step, None)
        for name, part in case.parts.items()
    }
    passed = all(part.passed for part in parts.values())
    verdict = "estimated" if passed else "unstable"
    reason = "each part is judged alone, at its start values."
    shortest = min((part.data for part in parts.values()), key=lambda data: data["time_step"])
    data = {key: shortest[key] for key in ("time_step", "limiting_cell")}
    data |= {"verdict": verdict, "reason": reason, "parts": {n: p.data for n, p in parts.items()}}
    texts = (f"part {name}\n{part.text}" for name, part in parts.items())
    return Report("\n\n".join([f"{verdict}: {reason}", *texts]), data, passed)


def _judged(problem: "Problem", step: float | None, end: float | None) -> Report:
    from dscgen.stability.verdict import check_stability

    result = check_stability(problem, step=step, end=end)
    return Report(str(result), asdict(result), result.verdict != "unstable")


def _of_scheme(arguments: Namespace) -> Report:
    from dscgen.mesh import read_mesh
    from dscgen.spec import load_scheme
    from dscgen.stability.closed_form import step_formula
    from dscgen.stability.process import Process, find_counterexample
    from dscgen.stability.reference_problem import reference_problem, wall_obstacles

    scheme = load_scheme(arguments.subject)
    problem = reference_problem(scheme, read_mesh(arguments.mesh) if arguments.mesh else None)
    text, data, passed = _judged(problem, arguments.step, None)
    cells = arguments.mesh or ("unit squares", "unit cubes")[problem.mesh.dimension - 2]
    values = "each value at its default, or else 1 if its bounds allow"
    lines = [f"{scheme.name} on {cells}, with {values}", "", text, ""]

    formulas = {f"{d}-D": step_formula(scheme, d) for d in scheme.dimensions}
    if shown := {name: str(formula) for name, formula in formulas.items() if formula is not None}:
        lines += ["bound on the step, for cells of side h", table(shown.items())]
    walls = {}
    if data["verdict"] == "proven":
        obstacles = wall_obstacles(problem, data["time_step"]).items()
        walls = {kind: f"no proof: {why}" if why else "proven" for kind, why in obstacles}
        lines += ["boundary kinds", table(walls.items())]
    elif not arguments.mesh:
        try:
            found = find_counterexample(Process(problem, data["time_step"]))
        except InputError as reason:
            lines.append(f"Passivity was not tried on random fields: {reason}")
        else:
            lines.append(
                f"{found.map} is not passive: a random field gains {100 * (found.gain - 1):.3g}%."
                if found
                else "No random field showed R or C to be active, which proves nothing."
            )
    return Report("\n".join(lines).rstrip(), {**data, "formulas": shown, "walls": walls}, passed)
