"""The heating example, on a coarse mesh and with a loss that changes more."""

import numpy as np
import pytest

from dscgen import Coupled, InputError, read_case, run_case, solve_frequency
from dscgen.support.resources import shipped

EXAMPLE = (shipped("examples") / "microwave_heating.toml").read_text().replace("0.08 +", "0.04 +")
CHEAPER = [("[60, 24, 8]", "[20, 8, 4]"), ("eps_r = 6.0", "eps_r = 3.0"), ('"heat"', '"heat_hein"')]


def write(folder, *changes):
    text = EXAMPLE
    for old, new in (*CHEAPER, *changes):
        assert old in text
        text = text.replace(old, new)
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


@pytest.fixture(scope="module")
def heating(tmp_path_factory):
    """After the run; with the energy that the cells and the walls absorbed."""
    walls = ("1.4e6", "1.4e2"), ("eps_r = 3.0", "eps_r = 3.0\nsigma_m = 2000")
    case = read_case(write(tmp_path_factory.mktemp("heating"), *walls))
    coupled, mesh = Coupled(case.parts, step=0.5, tolerance=0.03), case.mesh
    areas = np.linalg.norm(mesh.face_vectors(mesh.boundary_faces), axis=1)
    is_feed = np.isin(mesh.boundary_faces, mesh.boundaries["xmin"])
    powers = []
    for _ in range(40):
        outflow = coupled.wall_field("field.outflow") * areas
        in_cells = coupled.field("field.loss") @ mesh.volumes()
        powers.append([in_cells, outflow[~is_feed].sum(), -outflow[is_feed].sum()])
        coupled.advance(1)
    return case, coupled, np.array(powers)


@pytest.mark.slow
def test_the_heat_gained_is_the_energy_absorbed_in_cells_and_walls(heating):
    case, coupled, powers = heating
    capacity = coupled.wiring.reference_problem("thermal").cell_values()["heat_capacity"]
    gained = (capacity * (coupled.field("thermal.T") - 293)) @ case.mesh.volumes()
    in_cells, in_walls, _ = 0.5 * powers.sum(axis=0)
    assert in_walls > 0.05 * in_cells
    assert gained == pytest.approx(in_cells + in_walls, rel=1e-9)


def test_the_power_absorbed_is_the_net_power_fed(heating):
    in_cells, in_walls, fed = heating[2].T
    assert in_cells + in_walls == pytest.approx(fed, rel=1e-3)
    assert 20 < fed.min() < fed.max() < 175


def test_the_field_is_solved_again_as_the_materials_change(heating):
    _, coupled, powers = heating
    assert 3 <= coupled.summary["field"]["solves"] <= 12
    wiring = coupled.wiring
    now = wiring.fed("field", dict.fromkeys(wiring.feeds["field"], coupled.field("thermal.T")))
    fresh = solve_frequency(now, 2.45e9).field("loss") @ wiring.mesh.volumes()
    assert abs(powers[-1, 0] - fresh) < 0.3 * abs(powers[0, 0] - fresh)


@pytest.mark.slow
def test_a_run_resumes_bit_for_bit(tmp_path):
    whole = run_case(write(tmp_path), tmp_path / "whole")
    short = run_case(write(tmp_path, ("end = 20.0", "end = 11.0")), tmp_path / "parted")
    assert 1 < short.summary["parts"]["field"]["solves"] < whole.summary["parts"]["field"]["solves"]
    with pytest.raises(InputError, match="other materials in the part 'field'"):
        run_case(write(tmp_path, ("0.0005", "0.0006")), tmp_path / "parted", resume=True)
    parted = run_case(write(tmp_path), tmp_path / "parted", resume=True)
    tables = [(result.directory / "probes.csv").read_bytes() for result in (whole, parted)]
    assert tables[0] == tables[1]
    for name in ("field.E", "thermal.T"):
        assert np.array_equal(whole.field(name), parted.field(name))
    assert parted.summary["parts"] == whole.summary["parts"]
    assert len(list(whole.directory.glob("*.png"))) == 2


@pytest.mark.slow
def test_a_steady_case_balances_its_cooling(tmp_path):
    cooling = 'kind = "convection"\ncoefficient = 500\nambient = 293'
    changes = [
        ("end = 20.0\nstep = 0.2", "steady = true"),
        ("tolerance = 0.1", "tolerance = 1e-3"),
        ('kind = "flux"\nvalue = "field.outflow"', cooling),
        ('"thermal.T"]', '"thermal.T", "thermal.heat_flux"]'),
        ('field = "loss"', 'field = "E"'),
    ]
    case = read_case(write(tmp_path, *changes))
    result, mesh = run_case(case, tmp_path / "out"), case.mesh
    areas = np.linalg.norm(mesh.face_vectors(mesh.boundary_faces), axis=1)
    absorbed = result.field("field.loss") @ mesh.volumes()
    assert -result.wall_field("thermal.heat_flux") @ areas == pytest.approx(absorbed, rel=2e-3)
    mean = np.average(result.field("field.E")[:, 2], weights=mesh.volumes())
    row = result.last_row()
    assert row["absorbed.z.re"] + 1j * row["absorbed.z.im"] == pytest.approx(mean)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            ('power = "field.loss"', 'power = "field.los"'),
            r"case\.toml.*Did you mean 'field\.loss'",
        ),
        (("[mesh]", 'scheme = "heat"\n[mesh]'), "belongs to one scheme"),
        (("frequency = 2.45e9 }", "frequncy = 2.45e9 }"), r"\[part\.field\].*'frequency'"),
        (("end = 20.0", "frequency = 1"), "give the frequency to a part"),
    ],
)
def test_a_wrong_case_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read_case(write(tmp_path, change))
