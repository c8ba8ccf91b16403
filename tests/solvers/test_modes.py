import numpy as np
import pytest

from dscgen.mesh import box_mesh
from dscgen.problem import Problem
from dscgen.solvers.far_field import far_field
from dscgen.solvers.frequency import solve_frequency
from dscgen.solvers.modes import solve_modes
from dscgen.support.errors import InputError


def air(cells, size):
    return Problem("acoustics", box_mesh(cells, size)).with_material(density=1, sound_speed=1)


def test_a_square_has_its_twins_and_no_static_mode():
    modes = solve_modes(air((16, 16), (1, 1)), 5)
    assert modes.frequencies == pytest.approx([0.5, 0.5, 0.5**0.5, 1, 1], rel=5e-3)
    assert np.isinf(modes.Q).all()
    shapes = np.array([solution.field("p") for solution in modes.solutions])
    assert np.linalg.matrix_rank(shapes, 0.1) == 5


def test_a_lossy_end_gives_the_q_and_the_shape_of_the_closed_form():
    duct = air((60, 1), (1, 0.05)).with_boundary("surface_impedance", region="xmax", impedance=99)
    modes = solve_modes(duct, 2, above=0.7)
    decay = -np.log(98 / 100) / 2
    assert modes.frequencies == pytest.approx([1, 1.5], rel=2e-3)
    assert list(modes.Q) == pytest.approx(np.pi * np.array([1, 1.5]) / decay, rel=1e-2)
    x = duct.mesh.centres()[:, 0]
    assert abs(modes.solutions[0].field("p")) == pytest.approx(abs(np.cos(2 * np.pi * x)), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("loss", [{"eps_r": 2 - 0.02j}, {"eps_r": 2, "sigma": 4.914e-3}])
def test_real_and_complex_losses_give_the_same_q_and_mean_loss(loss):
    cavity = Problem("maxwell", box_mesh((12, 9, 1), (0.04, 0.03, 0.0033))).with_material(**loss)
    modes = solve_modes(cavity, 1)
    assert modes.frequencies == pytest.approx([4.4164e9], rel=2e-3)
    assert list(modes.Q) == pytest.approx([100], rel=0.01)
    squares = (abs(modes.solutions[0].field("E")) ** 2).sum(axis=1)
    assert modes.solutions[0].field("loss") == pytest.approx(4.914e-3 * squares / 2, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("density", [1e-2, 30])
def test_no_mode_is_missed_where_the_state_is_badly_scaled(density):
    duct = air((46, 1), (1, 0.004)).with_material(where="x > 0.5", density=density)
    assert solve_modes(duct, 4).frequencies == pytest.approx([0.5, 1, 1.5, 2], rel=5e-3)


@pytest.mark.slow
def test_a_damped_mode_just_below_the_last_window_that_shows_one_is_found():
    duct = air((50, 1), (1, 0.00848))
    modes = solve_modes(duct.with_boundary("surface_impedance", region="xmin", impedance=5.158), 1)
    assert (modes.frequencies[0], modes.Q[0]) == pytest.approx((0.5, 8), rel=5e-3)


@pytest.mark.slow
def test_spurious_twins_of_true_modes_on_cubes_are_left_out():
    modes = solve_modes(Problem("maxwell", box_mesh((6, 6, 6), (0.03,) * 3)), 5, above=5e9)
    assert modes.frequencies == pytest.approx([7.066e9] * 3 + [8.654e9] * 2, rel=0.015)
    assert modes.spurious > 0


@pytest.mark.slow
def test_a_source_on_a_rigid_floor_radiates_into_half_the_space():
    room = air((16, 16, 8), (1, 1, 0.5)).with_boundary("matched")
    room = room.with_boundary("rigid", region="zmin")
    source = "max(abs(x - 0.5), abs(y - 0.5), z) < 0.0625"
    field = far_field(solve_frequency(room.with_material(where=source, injection=1), 1), 1)
    flow = 2 * 4 * 0.0625**3  # with its image
    assert field.directivity == pytest.approx(2, rel=0.04)
    assert field.radiated_power == pytest.approx(np.pi * flow**2 / 4, rel=0.08)
    assert not field.intensity[field.theta > 90].any()


def test_what_has_no_modes_is_refused():
    with pytest.raises(InputError, match="whole number"):
        solve_modes(air((4, 4), (1, 1)), 0)
    with pytest.raises(InputError, match="two steps"):
        solve_modes(air((4, 4), (1, 1)), 1, above=1e3)
