"""Verification must fail, and say where, when something is wrong."""

import json
from dataclasses import replace

import numpy as np
import pytest
from small_spec import LINES, small_spec

from dscgen import pipeline
from dscgen.cli.main import main
from dscgen.derivation.maps.cycle import Orientation
from dscgen.spec import load_scheme
from dscgen.support.errors import InputError, RunError
from dscgen.verify import checks as legs
from dscgen.verify import generated, solvers, verify
from dscgen.verify.trials import Trial, Values, covering_trials, periodic_cells, rotated_cells


def on_rotated_cells(scheme, mesh=None, backend="interpreter"):
    trial = Trial("turned cells", mesh or rotated_cells(2, 0), Values.RANDOM)
    return legs.verify_trials(load_scheme(scheme), [trial], backend)


def spoil_cycles(monkeypatch, spoil):
    cycle_of = legs.cycle_of
    monkeypatch.setattr(legs, "cycle_of", lambda *args: spoil(cycle_of(*args)))


def test_a_sign_flipped_in_the_c(tmp_path, monkeypatch):
    load_library, flips = pipeline.load_library, []

    def flipped(source, *rest):
        flips.append(source.count("0.8125"))
        return load_library(source.replace("0.8125", "(-0.8125)"), *rest)

    monkeypatch.setattr(pipeline, "load_library", flipped)
    result = on_rotated_cells(small_spec(tmp_path, "-0.8125 * tanh(T.n[old])"), backend="c")
    assert all(flips) and not result and result.residual < 1e-9 < result.kernel_error
    (failure,) = result.failures
    assert (failure.leg, failure.step) == ("kernel", 1)
    assert f"step 1, cell {failure.cell} at (" in str(result)


@pytest.mark.slow
def test_a_sign_lost_where_rows_trade_their_slots(monkeypatch):
    load = pipeline.load_library
    monkeypatch.setattr(
        pipeline, "load_library", lambda c, *rest: load(c.replace("1 : -1", "1 : 1"), *rest)
    )
    cubes = [trial for trial in covering_trials([3], 0) if trial.values == Values.UNIFORM]
    result = legs.verify_trials(load_scheme("maxwell"), cubes)
    assert {failure.leg for failure in result.failures} == {"kernel"}


def test_a_sign_flipped_in_the_generated_c(tmp_path, monkeypatch):
    load = generated.load_plain
    trial = Trial("cells", periodic_cells(2, 0), Values.RANDOM, legs=("generated",))
    scheme = small_spec(tmp_path, arguments="f, v=1", wall="Eq(J(f), 0.8125 * v - T.p(f)[new])")
    assert 0 < legs.verify_trials(scheme, [trial]).generated_error < 1e-13

    def flipped(source, *rest):
        assert "0.8125" in source
        return load(source.replace("0.8125", "(-0.8125)"), *rest)

    monkeypatch.setattr(generated, "load_plain", flipped)
    (failure,) = legs.verify_trials(scheme, [trial]).failures
    assert (failure.leg, failure.step) == ("generated", 1)


@pytest.mark.slow
def test_a_solver_that_differs_between_the_back_ends(monkeypatch):
    solve, trial = solvers.solve_frequency, Trial("cells", rotated_cells(2, 0), Values.STEADY)
    trial = replace(trial, legs=("solvers",))
    assert legs.verify_trials(load_scheme("tlm_shunt"), [trial]).solver_error < 1e-8

    def detuned(problem, frequency, **options):
        return solve(problem, frequency * (1 + 1e-3 * (options["backend"] == "c")), **options)

    monkeypatch.setattr(solvers, "solve_frequency", detuned)
    (failure,) = legs.verify_trials(load_scheme("tlm_shunt"), [trial]).failures
    assert "one frequency" in failure.subject


def test_implicit_steps_that_miss_the_explicit_ones(monkeypatch):
    trial = Trial("cells", rotated_cells(2, 0), Values.STEADY, legs=("implicit",))
    result = legs.verify_trials(load_scheme("reaction_diffusion"), [trial], "interpreter")
    assert result and result.checks[-1].leg == "implicit"
    advance = solvers.ImplicitSimulation.advance_to
    monkeypatch.setattr(solvers.ImplicitSimulation, "advance_to", lambda s, t: advance(s, 0.95 * t))
    result = legs.verify_trials(load_scheme("reaction_diffusion"), [trial], "interpreter")
    assert [failure.leg for failure in result.failures] == ["implicit"]


def test_a_slight_error_on_an_interface(monkeypatch):
    def spoil(cycle):
        walls = (
            replace(wall, returns=(wall.returns[0] * (1 + 1e-6),)) if wall.two_sided else wall
            for wall in cycle.walls
        )
        return replace(cycle, walls=tuple(walls))

    spoil_cycles(monkeypatch, spoil)
    assert on_rotated_cells("heat").failures[0].subject.startswith("contact equation")


def test_a_sign_flipped_in_the_reflection(tmp_path, monkeypatch):
    def spoil(cycle):
        var = list(cycle.reflection)[-1]
        return replace(cycle, reflection=cycle.reflection | {var: -cycle.reflection[var]})

    spoil_cycles(monkeypatch, spoil)
    failure = on_rotated_cells(small_spec(tmp_path)).failures[0]
    assert (failure.leg, failure.step, failure.face) == ("residual", 2, None)
    assert failure.source.endswith(f"small.py:{LINES['node']}")
    assert failure.subject.startswith("node equation T.n[new] - T.n[old] = ")


def test_a_sign_flipped_in_the_connection(monkeypatch):
    def spoil(cycle):
        return replace(cycle, connection=(cycle.connection[0], (-cycle.connection[1][0],)))

    spoil_cycles(monkeypatch, spoil)
    failure = on_rotated_cells("tlm_shunt").failures[0]
    assert failure.step == 1 and failure.subject.startswith("port equation")
    assert f"face {failure.face}" in str(failure)


@pytest.mark.parametrize("kind", load_scheme("heat_hein").declarations(2).boundaries)
def test_a_slight_error_on_any_kind_of_wall(monkeypatch, kind):
    def spoil(cycle):
        walls = (
            replace(wall, returns=(wall.returns[0] * (1 + 1e-6),)) if wall.kind == kind else wall
            for wall in cycle.walls
        )
        return replace(cycle, walls=tuple(walls))

    spoil_cycles(monkeypatch, spoil)
    assert on_rotated_cells("heat_hein").failures[0].subject.startswith(f"{kind} equation")


def test_one_face_with_a_wrong_orientation():
    mesh = rotated_cells(3, 0)
    across, their_faces, _ = mesh.neighbours()
    cell, face = 22, int(np.argmax(across[22] >= 0))
    sides = [(cell, face), (across[cell, face], their_faces[cell, face])]
    mesh._orientations = mesh._orientations.copy()
    for side in sides:
        mesh._orientations[side] ^= 2  # half a rotation flips the signs of both tangential axes
    failure = on_rotated_cells("tlm_scn", mesh).failures[0]
    assert (failure.leg, failure.step) == ("residual", 1)
    assert (failure.cell, failure.face) in sides


def test_a_wrong_sign_in_the_table_of_orientations(monkeypatch):
    def spoil(cycle):
        messages, returns = cycle.orientations[3].messages, cycle.orientations[3].returns
        orientation = Orientation(messages, ((returns[0][0], -returns[0][1]), *returns[1:]))
        return replace(cycle, orientations=(*cycle.orientations[:3], orientation))

    spoil_cycles(monkeypatch, spoil)
    mesh = rotated_cells(3, 0)
    failure = on_rotated_cells("tlm_scn", mesh).failures[0]
    assert mesh.neighbours()[2][failure.cell, failure.face] == 3


def test_a_wrong_start(monkeypatch):
    def spoil(cycle):
        return replace(cycle, start={var: 2 * term for var, term in cycle.start.items()})

    spoil_cycles(monkeypatch, spoil)
    assert on_rotated_cells("tlm_shunt").failures[0].step == 1


def test_the_command_exits_with_1(monkeypatch, capsys):
    spoil_cycles(monkeypatch, lambda c: replace(c, outputs={k: -x for k, x in c.outputs.items()}))
    assert main(["verify", "tlm_shunt", "--backend", "interpreter", "--json"]) == 1
    data = json.loads(capsys.readouterr().out)
    assert (data["passed"], data["kernel_error"]) == (False, None) and data["residual"] > 0.1
    assert data["checks"][0]["subject"] == "output U"


@pytest.mark.slow
def test_equations_without_a_solution_are_not_passed(tmp_path):
    with pytest.raises(RunError, match="cannot be verified"):
        on_rotated_cells(small_spec(tmp_path, node="Eq(T.n[new] ** 2, -k)"))


def test_wrong_options_are_refused():
    with pytest.raises(InputError, match="unknown backend"):
        verify("heat", backend="numpy")
    with pytest.raises(InputError, match="seed"):
        verify("heat", seed=-1)
