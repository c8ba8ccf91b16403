import re
import warnings

import numpy as np
import pytest

from dscgen.mesh import box_mesh, shuffled
from dscgen.problem import Problem
from dscgen.solvers.frequency import solve_frequency
from dscgen.solvers.ports import band
from dscgen.solvers.ports.congruence import as_copy_of
from dscgen.solvers.ports.network import Network
from dscgen.solvers.ports.propagation import Guide
from dscgen.solvers.ports.section import section_of
from dscgen.solvers.ports.sweep import solve_network
from dscgen.support.errors import DscgenWarning, InputError

BAND = np.linspace(0.3, 0.9, 7)


def duct(mesh=None, width=0.1):
    mesh = mesh or box_mesh((40, 4), (1, width))
    return Problem("acoustics", mesh).with_material(density=1, sound_speed=1)


def ported(problem, **options):
    return problem.with_port(region="xmin", **options).with_port(region="xmax", **options)


def test_an_empty_line_only_delays_in_any_orientation_and_numbering():
    def turned(x, y):
        return -0.6 * x - 0.8 * y, 0.8 * x - 0.6 * y

    network = solve_network(ported(duct(shuffled(box_mesh((40, 4), (1, 0.1), turned), 1))), BAND)
    assert network.gamma[:, 0] == pytest.approx(2j * np.pi * BAND, rel=2e-3)
    assert network.s[:, 1, 0] == pytest.approx(np.exp(-network.gamma[:, 0]), abs=2e-5)
    assert abs(network.s[:, 0, 0]).max() < 2e-5


def test_unlike_ports_are_normalised_to_unit_power_and_shifted():
    problem = ported(duct().with_material(where="x > 0.5", density=4), shift=0.5)
    network = solve_network(problem, BAND)
    assert network.s == pytest.approx(np.tile([[0.6, 0.8], [0.8, -0.6]], (7, 1, 1)), abs=2e-3)
    assert network.impedances[0] == pytest.approx([1, 4], rel=1e-3)
    assert max(network.passivity_error, network.reciprocity_error) < 1e-4


def test_an_empty_line_is_as_exact_as_the_tolerance_asks():
    network = solve_network(ported(duct()), [0.1, 0.5, 0.9], tolerance=1e-7)
    assert network.s[:, 1, 0] == pytest.approx(np.exp(-network.gamma[:, 0]), abs=5e-7)


@pytest.mark.parametrize(("dense", "guides"), [("y > 0.05", 1), ("(y - 0.05) * (x - 0.5) > 0", 2)])
def test_only_ports_that_are_alike_share_their_modes(dense, guides, monkeypatch):
    made = []
    monkeypatch.setattr(band, "Guide", lambda *given: made.append(given) or Guide(*given))
    problem = duct(shuffled(box_mesh((40, 4), (1, 0.1)), 2)).with_material(where=dense, density=4)
    bands = band.bands_of(ported(problem), BAND, 0.01)
    assert len(made) == guides
    for each in bands:
        x, y = problem.mesh.face_centres(each.port.faces).T
        is_dense = (y - 0.05) * (x - 0.5 if guides == 2 else 1) > 0
        assert each.flow.at(0)[is_dense] == pytest.approx(each.flow.at(0)[~is_dense] / 4, rel=0.01)


@pytest.mark.parametrize(
    ("left", "right", "are_alike"),
    [
        ("2 - 0.1j", "2 - 0.1j", True),
        ("2 - 0.1j", "2 - 0.2j", False),
        ("2 - 0.1j", 2, False),
        ([[2, 0.5, 0], [0.5, 2, 0], [0, 0, 2]],) * 2 + (False,),
    ],
)
def test_complex_and_directed_fillings_are_compared_too(left, right, are_alike):
    problem = Problem("maxwell", box_mesh((2, 3, 2), (2, 3, 2))).with_material(eps_r=left)
    problem = ported(problem.with_material(where="x > 1", eps_r=right)).check()
    first, second = (section_of(problem, port) for port in problem.ports)
    assert (as_copy_of(second, first) is not None) == are_alike


def microstrip(**port):
    problem = Problem("maxwell", box_mesh((5, 8, 7), (5, 8, 7)))
    problem = problem.with_material(where="z < 1", eps_r=4)
    problem = problem.with_boundary("pml", region=["ymax", "zmax"], layers=3)
    problem = problem.with_boundary("magnetic_wall", region="ymin")
    problem = problem.with_interface("electric_wall", where="z == 1 and y < 2")
    return ported(problem, **port)


@pytest.mark.slow
def test_an_empty_line_only_delays_where_its_mode_reaches_a_layer():
    with pytest.warns(DscgenWarning) as caught:
        network = solve_network(microstrip(), [4e6, 6e6, 8e6], tolerance=1e-4)
    assert any("reaches the absorbing layer" in str(warning.message) for warning in caught)
    assert network.s[:, 1, 0] == pytest.approx(np.exp(-5 * network.gamma[:, 0]), abs=2e-4)
    assert abs(network.s[:, 0, 0]).max() < 2e-4


def test_a_port_that_is_a_hole_in_a_layer_is_refused():
    problem = microstrip(where="y < 4").with_boundary("pml", where="x == 0 and y > 4", layers=3)
    with pytest.raises(InputError, match="port 1: it is a hole"):
        band.bands_of(problem.check(), np.array([4e6]), 1e-9)


def test_a_lumped_port_on_inner_faces_sees_both_halves_of_the_line():
    problem = duct().with_boundary("matched", region=["xmin", "xmax"])
    network = solve_network(problem.with_port("lumped", where="x == 0.5", impedance=15), BAND)
    assert network.s[:, 0, 0] == pytest.approx((5 - 15) / (5 + 15), abs=3e-3)


def test_a_lumped_port_on_outer_faces_meets_a_mode_port():
    problem = duct().with_port("lumped", region="xmin", impedance=30).with_port(region="xmax")
    network = solve_network(problem, BAND)
    assert network.s[:, 0, 0] == pytest.approx(-0.5, abs=3e-3)
    assert abs(network.s[:, 1, 0]) == pytest.approx(0.75**0.5, abs=3e-3)


def test_a_port_feeds_its_stated_power_at_one_frequency():
    problem = duct().with_material(where="x > 0.5", density=4)
    problem = problem.with_port(region="xmin", power=250).with_port(region="xmax")
    solution = solve_frequency(problem.with_probe("out", "outflow", region="xmax"), 0.7)
    assert abs(np.array(solution.waves)) ** 2 / 2 == pytest.approx(
        np.array([[250, 0], [90, 160]]), abs=0.5
    )
    assert 0.1 * solution.probes["out"].real == pytest.approx(160, abs=0.5)


def test_a_second_mode_is_warned_of_and_can_have_a_port():
    wide, hertz = duct(box_mesh((10, 20), (0.5, 1))), [0.4, 0.6, 0.8]
    with pytest.warns(DscgenWarning, match=r"second mode propagates.*from about 0\.(49|5)"):
        solve_network(ported(wide), hertz)
    with pytest.warns(DscgenWarning, match="below cut-off up to 0.4 Hz"):
        network = solve_network(ported(ported(wide), mode=2), hertz)
    gamma = 2 * np.pi * np.sqrt(0.25 - np.square(hertz) + 0j)
    assert network.s[:, 3, 2] == pytest.approx(np.exp(-gamma * 0.5), abs=1e-2)
    assert abs(network.s[:, 3, 0]).max() < 1e-4


def test_a_port_in_the_near_field_of_an_obstacle_says_what_it_absorbs():
    problem = duct(box_mesh((4, 20), (0.1, 0.5)))
    problem = problem.with_interface("rigid", where="x == 0.05 and y > 0.1")
    with pytest.warns(DscgenWarning, match="in other shapes") as caught:
        network = solve_network(ported(problem), [0.5, 0.8], backend="interpreter")
    said = float(re.search(r"roughly (\d+)%", str(caught[0].message))[1]) / 100
    missing = 1 - np.linalg.norm(network.s[:, :, 0], axis=1).min() ** 2
    assert missing / 2 < said < 1.1 * missing


@pytest.mark.parametrize("length", range(4, 22, 2))
def test_the_near_field_is_seen_however_the_faces_are_numbered(length):
    problem = duct(box_mesh((length, 24), (length / 48, 0.5)))
    problem = problem.with_interface("rigid", where=f"abs(x - {length / 96}) < 1e-6 and y > 0.25")
    with pytest.warns(DscgenWarning, match="in other shapes"):
        solve_network(ported(problem), [0.9])


def test_ports_for_decaying_modes_take_the_place_of_a_longer_line():
    def s(cells, modes):
        problem = duct(box_mesh((2 * cells, 10), (cells / 10, 0.5)))
        problem = problem.with_interface("rigid", where=f"x == {cells / 20} and y > 0.25")
        for mode in modes:
            problem = ported(problem, mode=mode, shift=cells / 20)
        return solve_network(problem, [0.5, 0.8]).s[:, :2, :2]

    with pytest.warns(DscgenWarning, match="below cut-off"):
        assert s(4, (1, 2, 3)) == pytest.approx(s(40, (1,)), abs=1e-3)


def filled(**material):
    guide = Problem("maxwell", box_mesh((12, 10, 1), (0.024, 0.02, 0.002)))
    return guide.with_material(**material)


@pytest.mark.slow
def test_a_tilted_filling_at_a_port_gets_a_warning_that_covers_its_error():
    with pytest.warns(DscgenWarning, match="mirror image") as caught:
        tilted = filled(mu_r=[[2, 0.7, 0], [0.7, 2, 0], [0, 0, 2]])
        network = solve_network(ported(tilted), [7e9, 8e9])
    said = float(re.search(r"roughly ([\d.]*\d)", str(caught[0].message))[1])
    assert said / 10 < 1 - abs(network.s[:, 1, 0]).min() < said
    upright = filled(mu_r=[[3, 0, 0], [0, 2, 0], [0, 0, 1]])
    with warnings.catch_warnings(action="error"):
        assert abs(solve_network(ported(upright), [7e9, 8e9]).s[:, 1, 0]) == pytest.approx(1, 1e-4)


@pytest.mark.slow
def test_modes_that_cross_keep_the_signs_of_a_single_frequency():
    guide = Problem("maxwell", box_mesh((8, 8, 4), (0.023, 0.023, 0.0115)))
    guide = guide.with_material(eps_r=[[1, 0, 0], [0, 2.5, 0], [0, 0, 1]]).with_material(
        where="abs(x - 0.0115) < 0.003 and y < 0.0115", eps_r=[[2, 0, 0], [0, 2, 0.5], [0, 0.5, 2]]
    )
    both, hertz = ported(ported(guide), mode=2), np.linspace(8.6e9, 10e9, 8)
    with warnings.catch_warnings(action="ignore", category=DscgenWarning):
        swept, alone = (solve_network(both, band).s[0] for band in (hertz, hertz[:1]))
    assert abs(alone[2, 0]) > 0.1
    assert swept == pytest.approx(alone, abs=5e-3)


def test_a_part_between_lossy_lines_is_passive():
    """A reactance in series that cancels the lines' own passes more than a wave brings."""
    line, between = 50 + 20j, -40j
    s = np.array([[between, 2 * line], [2 * line, between]]) / (between + 2 * line)
    facts = np.full((1, 2), line), np.full((1, 2), 0.1 + 1j)
    assert abs(s[1, 0]) > 1.05
    assert Network(np.ones(1), s[None], *facts).passivity_error < 1e-12
    assert Network(np.ones(1), 1.1 * s[None], *facts).passivity_error > 0.05


def test_a_run_waits_for_the_echo_of_a_long_line(monkeypatch):
    stub = duct(box_mesh((1500, 1), (150, 0.1))).with_port(region="xmin")
    network = solve_network(stub, BAND)
    assert network.s[:, 0, 0] == pytest.approx(np.exp(-300 * network.gamma[:, 0]), abs=1e-3)
    monkeypatch.setattr("dscgen.solvers.ports.pulse._MOST_PERIODS", 100)
    with pytest.warns(DscgenWarning, match="not settled.*a line is very long"):
        solve_network(stub, BAND)


def test_a_run_that_cannot_settle_says_so(monkeypatch):
    monkeypatch.setattr("dscgen.solvers.ports.pulse._MOST_PERIODS", 12)
    resonator = duct().with_material(where="abs(abs(x - 0.5) - 0.4) < 0.025", density=100)
    with pytest.warns(DscgenWarning) as caught:
        solve_network(ported(resonator), BAND)
    assert any("S has not settled" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("ports", [1, 2, 5])
@pytest.mark.parametrize("is_lumped", [True, False])
def test_touchstone_reads_back_here_and_in_scikit_rf(ports, is_lumped, tmp_path):
    random = np.random.default_rng(ports)
    s = random.normal(size=(3, ports, ports, 2)) @ [1, 1j]
    gamma = random.uniform(size=(3, ports, 2)) @ [1, 1j] * (not is_lumped)
    network = Network(np.array([1e9, 2e9, 3e9]), s, 75 + gamma, gamma)
    network.write(path := tmp_path / f"part.s{ports}p")
    again = Network.from_touchstone(path.read_text(), ports)
    assert (again.s, again.impedances) == (pytest.approx(s), pytest.approx(75 + gamma))
    theirs = pytest.importorskip("skrf").Network(str(path))
    assert (theirs.s, theirs.z0) == (pytest.approx(s), pytest.approx(75 + gamma))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: duct().with_port(where="x < 0.1"), "one plane"),
        (lambda: duct().with_port(region="xmin", impedance=50), 'kind = "lumped"'),
        (lambda: duct().with_port(region="xmin", mode=0), "whole number"),
        (lambda: ported(duct()).with_port(region="xmin"), "shares faces with port 1"),
        (lambda: Problem("heat", box_mesh((2, 2), (1, 1))).with_port(region="xmin"), "no ports"),
        (lambda: solve_network(duct(), BAND), "no ports"),
        (lambda: solve_network(ported(duct()), [-1]), "positive"),
        (lambda: solve_network(duct().with_port(region="xmin", mode=9), BAND), "no mode 9"),
        (lambda: solve_network(ported(duct().with_initial(p=1)), BAND), "all that drives"),
    ],
)
def test_what_makes_no_network_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
