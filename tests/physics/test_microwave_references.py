"""The examples of ports, modes and far fields against closed forms and published values."""

import warnings
from pathlib import Path

import numpy as np
import pytest

from dscgen.run.case.read import read_case
from dscgen.run.driver import run_case
from dscgen.solvers.frequency import solve_frequency
from dscgen.support.errors import DscgenWarning

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"
FAULTS = Path(__file__).with_name("waves")
LIGHT, WIDTH = 299792458, 0.02286


@pytest.fixture
def run(tmp_path):
    def run(name, **constants):
        case = EXAMPLES / f"{name}.toml"
        return run_case(case, tmp_path / name, overwrite=True, threads=1, constants=constants)

    return run


def miss_of_filled_section(network, eps_r, length, cut_off=0.0):
    k = 2 * np.pi * network.frequencies / LIGHT
    empty, filled = (np.sqrt(eps * k**2 - cut_off**2) for eps in (1, eps_r))
    step, delay = (empty - filled) / (empty + filled), np.exp(-1j * filled * length)
    exact = np.array([step * (1 - delay**2), delay * (1 - step**2)]) / (1 - (step * delay) ** 2)
    return max(abs(network.s[:, :, 0] - exact.T).max(), abs(network.s[:, ::-1, 1] - exact.T).max())


def test_a_slab_in_a_guide_converges_at_second_order(run):
    coarse, fine = (
        miss_of_filled_section(run("waveguide_slab", n=n).network, 4, WIDTH / 4, np.pi / WIDTH)
        for n in (12, 24)
    )
    assert fine < 0.015
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_a_thick_iris_agrees_with_mode_matching(run):
    exact = [
        [-0.78305 + 0.47763j, 0.20745 + 0.34010j],
        [-0.53955 + 0.60290j, 0.43794 + 0.39193j],
        [-0.25052 + 0.59251j, 0.70518 + 0.29816j],
    ]
    assert abs(run("waveguide_iris").network.s[[0, 18, 42], :, 0] - exact).max() < 0.04


def test_a_bead_in_a_coaxial_line(run):
    network = run("coaxial_bead").network
    assert miss_of_filled_section(network, 2.1, 0.005) < 0.007
    assert network.impedances == pytest.approx(50.0085, rel=0.015)


def test_the_attenuation_of_a_copper_guide(run):
    attenuation = -np.log(abs(run("copper_guide").network.s[:, 1, 0])) / (WIDTH / 3)
    assert attenuation == pytest.approx(
        [0.016122, 0.013895, 0.012478, 0.011716, 0.011166], rel=0.03
    )


def test_a_pillbox_has_its_thirteen_modes_and_no_others(run):
    modes = run("pillbox").modes
    found, twins = modes["frequency"] / 1e9, [1, 2, 1, 2, 2, 2, 1, 2]
    exact = [5.737126, 6.652754, 7.607893, 8.834998, 9.141196, 10.417624, 10.417624, 10.915833]
    assert found[:13] == pytest.approx(np.repeat(exact, twins), rel=0.01)
    assert found[13] > 11.1
    quality = np.repeat([13754, 15366, 11313, 15316, 17361, 13238, 28689, 18624], twins)
    assert modes["Q"][0] == pytest.approx(quality[0], rel=0.01)
    assert modes["Q"][:13] == pytest.approx(quality, rel=0.02)


def test_an_l_shaped_cavity(run):
    squares = (2 * np.pi * run("l_cavity").modes["frequency"] / LIGHT) ** 2
    assert squares == pytest.approx([1.475622, 3.534031, 9.869604, 9.869604, 11.389479], rel=5e-3)


def test_a_half_wave_dipole(run):
    result = run("dipole")
    assert result.summary["directivity"] == pytest.approx(1.64092, rel=0.03)
    assert 2 * result.summary["radiated_power"] == pytest.approx(73.079, rel=0.03)
    (field,) = result.far_fields
    theta = np.radians(field.theta[1:-1])
    exact = 1.64092 * (np.cos(np.pi / 2 * np.cos(theta)) / np.sin(theta)) ** 2
    assert field.pattern[1:-1, 7] == pytest.approx(exact, abs=0.03)


def test_a_point_dipole(tmp_path):
    head, _, _ = (EXAMPLES / "dipole.toml").read_text().partition("z = { breaks")
    (case := tmp_path / "case.toml").write_text(f"""{head}
        z = {{ breaks = ["-12.5*h", "12.5*h"], cells = [25] }}
        [[material]]
        where = "max(abs(x), abs(y), abs(z)) < h/2"
        current_density = [0, 0, "1/h^2"]
    """)
    summary = run_case(case, tmp_path / "out", threads=1).summary
    assert summary["directivity"] == pytest.approx(1.5, rel=0.03)
    assert 2 * summary["radiated_power"] == pytest.approx(1.9726, rel=0.03)


def test_a_graded_stripline_has_its_impedance_and_the_speed_of_light(run):
    network = run("stripline").network
    assert network.impedances == pytest.approx(65.3536, rel=0.02)
    phase = 2 * np.pi * network.frequencies * 0.002 / LIGHT
    assert -np.angle(network.s[:, 1, 0]) == pytest.approx(phase, rel=0.01)


def test_a_patch_antenna_resonates_where_openems_has_it(run):
    network = run("patch_antenna").network
    reflection = abs(network.s[:, 0, 0])
    assert network.frequencies[reflection.argmin()] == pytest.approx(2.448e9, rel=0.02)
    assert reflection.min() < 0.1


def solved(name):
    case = read_case(FAULTS / f"{name}.toml")
    return solve_frequency(case.problem, case.time.frequency, threads=1)


def powers(solution):
    mesh = solution.problem.mesh
    areas = np.linalg.norm(mesh.face_vectors(mesh.boundary_faces), axis=1)
    return solution.wall_field("outflow") * areas


def test_a_strongly_graded_guide_converges_and_passes_its_power():
    with warnings.catch_warnings(action="ignore", category=DscgenWarning):
        solution = solved("graded-no-convergence")
    flows = powers(solution)
    assert flows[flows > 0].sum() == pytest.approx(WIDTH * 0.001905 / (4 * 499), rel=0.05)


def test_a_complex_permittivity_converges_and_takes_the_power_that_enters():
    solution = solved("complex-eps-no-convergence")
    assert solution.iterations < 100
    heat = solution.field("loss") @ solution.problem.mesh.volumes()
    assert heat == pytest.approx(-powers(solution).sum(), rel=0.05)


def test_a_spurious_resonance_is_warned_of():
    with pytest.warns(DscgenWarning, match="spurious resonance"):
        solved("ghost-resonance")
