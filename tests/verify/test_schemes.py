import json
import os

import numpy as np
import pytest
from small_spec import CONTINUITY, small_spec
from verify.random_schemes import random_scheme

from dscgen.cli.main import main
from dscgen.ir.variables import Role
from dscgen.mesh import box_mesh
from dscgen.mesh.blocks import find_blocks
from dscgen.spec import load_scheme, shipped_schemes
from dscgen.verify import verify
from dscgen.verify.checks import verify_trials
from dscgen.verify.sizes import STEP, TOTAL, balanced_sizes
from dscgen.verify.trials import Trial, Values, covering_trials, rotated_cells


def verified(scheme, values=Values.RANDOM, backend="interpreter", seed=0):
    mesh = rotated_cells(min(scheme.dimensions), seed)
    result = verify_trials(scheme, [Trial("turned cells", mesh, values)], backend, seed)
    assert result.passed, result
    return result


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped_schemes())
def test_shipped_schemes_satisfy_their_equations_in_both_forms(name):
    assert [check.leg for check in verified(load_scheme(name)).checks] == ["residual", "forms"]


@pytest.mark.slow
def test_every_path_of_the_kernel(capsys):
    assert main(["verify", "heat_hein", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["passed"] and 0 < data["kernel_error"] < 1e-11 and 0 < data["residual"] < 1e-9
    assert 1e-9 < data["kernel_error_float32"] < 1e-5
    assert 0 < data["generated_error"] < 1e-11 and (data["consistent"], data["order"]) == (True, 2)
    legs = [check["leg"] for check in data["checks"]]
    assert legs.count("threads") == legs.count("kernel") == 11 and "implicit" in legs
    assert "DSCGEN_TILE_BYTES" not in os.environ


@pytest.mark.slow
def test_tangential_channels_in_blocks_of_rotated_cells():
    trials = [trial for trial in covering_trials([3], 0, (), True) if "turned p" in trial.mesh_name]
    trial = Trial("turned box", trials[0].mesh, Values.RANDOM)
    result = verify_trials(load_scheme("tlm_scn"), [trial])
    assert result.passed and result.kernel_error > 0, result


def test_a_mesh_from_a_file(shared):
    result = verify("heat_hein", shared / "meshes/sfepy_abaqus_quad.inp", backend="interpreter")
    assert result.passed and "no kernel was compiled" in str(result)


def test_meshes_without_inner_faces_or_without_walls():
    cell = box_mesh([1, 1], [2e-6, 1e-6])
    for mesh in (cell, cell.with_periodic("xmin", "xmax").with_periodic("ymin", "ymax")):
        assert verify("reaction_diffusion", mesh, backend="interpreter")


def test_the_trials_hold_loose_cells_blocks_and_every_orientation():
    meshes = {trial.mesh_name: trial.mesh for trial in covering_trials([3], 0, (), True)}
    across, _, orientations = meshes["turned cells"].neighbours()
    assert set(orientations[across >= 0]) == {0, 1, 2, 3}
    assert not find_blocks(meshes["turned cells"], may_rotate=True).blocks
    assert find_blocks(meshes["turned periodic box"], may_rotate=True).blocks


def test_sizes_make_the_smallest_term_matter():
    mesh = box_mesh([2, 2], [2e-3, 2e-3])
    sizes = balanced_sizes(load_scheme("heat_hein"), mesh)
    T, k = sizes[TOTAL, "T"], sizes[Role.PARAMETER, "conductivity"]
    c, power = (sizes[Role.PARAMETER, name] for name in ("heat_capacity", "power"))
    ratios = [
        5.67e-8 * T**3 * 1e-3 / k,
        k * sizes[STEP] / (c * 1e-6),
        power * sizes[STEP] / (c * T),
    ]
    assert abs(np.log10(ratios)).max() < 2  # with unit values, radiation is ten decades too weak


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 8, 11, 12, 13, 15, 17, 19, 23])
def test_random_schemes(seed):
    verified(random_scheme(seed), [Values.RANDOM, Values.LAWS][seed % 2], seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [14, 20, 22])
def test_random_schemes_compiled(seed):
    assert verified(random_scheme(seed), backend="c", seed=seed).kernel_error > 0


@pytest.mark.parametrize(
    "parts",
    [
        {"term": "running_sum(running_sum(T.n[old])) / 20"},
        {"term": "running_sum(running_sum(T.n[new] - 2 * T.n[old] + T.n[old - 1])) / 4"},
        {"term": "running_sum(T.n[new] ** 2 - T.n[old] ** 2) / 19"},
        {"term": "running_sum(sin(T.n[new])) / 9 + delayed(running_sum(k), 2) / 9"},
        {"term": "log(T.n[old]) / 4 + sqrt(T.n[old]) / 4"},
        {"term": "I * T.n[old]"},
        {"term": "largest_eigenvalue(Matrix([[T.n[old], 1], [k, 2]])) / 9"},
        {"node": "Eq(T.n[new], sum(T.p(f)[new] for f in faces) / 4)"},
        {"node": "Eq(T.n[new] - T.n[old], k * sin(s.t))"},
        {"flow": "running_sum(k * b.of(k) * (T.n[old] + b.of(T.n[old])))"},
        {"flow": "sin(delayed(T.n[old] * b.of(T.n[old]), 2))"},
        {"port": f"{CONTINUITY}, Eq(J(a) ** 3 + J(b) ** 3 + J(a) + J(b), 0)"},
        {"arguments": "f, v=1", "wall": "Eq(J(f), running_sum(v - T.p(f)[new]))"},
    ],
    ids=str,
)
def test_unusual_schemes(tmp_path, parts):
    verified(small_spec(tmp_path, **parts))
