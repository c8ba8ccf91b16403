"""Equations on inner faces, against the closed forms of walls in series."""

from pathlib import Path

import numpy as np
import pytest

from dscgen import DscgenWarning, InputError, Problem, Simulation, box_mesh, read_case, run_case
from dscgen.mesh.unstructured import shuffled
from dscgen.problem.interfaces import inner_faces
from dscgen.spec import Eq, new, scheme


@scheme(extends="heat")
def jointed(s):
    T, J = s["T"], s["J"]

    @s.interface
    def joint(a, b, resistance):
        return [Eq(J(a) + J(b), 0), Eq(resistance * J(a) / a.area, T.p(b)[new] - T.p(a)[new])]


def warped(x, y, z):
    """It keeps the planes of constant x, and the box."""
    bulge = 0.1 * np.sin(np.pi * y) * np.sin(np.pi * z)
    return x, y + bulge * (1 + x), z - bulge * np.cos(3 * x)


def slab(mesh):
    return (
        Problem(jointed, mesh)
        .with_material(conductivity=2, heat_capacity=1)
        .with_boundary("temperature", where="x == 0", value=100)
        .with_boundary("temperature", where="x == 1", value=0)
    )


def settled(problem, steps=1500, step=2e-3):
    simulation = Simulation(problem, step, backend="interpreter")
    row = simulation.advance(steps)[-1]
    return simulation, dict(zip(problem.sampler.columns, row[1:], strict=True))


@pytest.mark.slow
def test_a_contact_gives_the_closed_form_on_warped_and_shuffled_cells():
    mesh = shuffled(box_mesh([4, 2, 2], [1, 1, 1], map=warped), 3)
    hot, cold = "x < 0.5", "x > 0.5"
    problem = (
        slab(mesh)
        .with_probe("entering", "heat_flux", where="x == 0", reduce="integral")
        .with_initial(T="where(x < 0.5, 100 - 100*x, 60 - 60*x)")
        .with_interface("joint", between=[hot, cold], resistance=0.75)
        .with_probe("hot", "T", on="interface", side=hot)
        .with_probe("cold", "T", at=[0.5, 0.3, 0.4], side=cold)
        .with_probe("crossing", "heat_flux", between=[cold, hot], reduce="integral")
        .with_probe("least", "T", reduce="min")
    )
    simulation, probes = settled(problem)
    x = mesh.centres()[:, 0]
    np.testing.assert_allclose(simulation.field("T"), 100 - 40 * x - 60 * (x > 0.5), atol=1e-9)
    expected = {"entering": 80, "hot": 80, "cold": 20, "crossing": 80, "least": 5}
    assert probes == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("form", ["total", "scattering"])
def test_a_joint_without_resistance_is_no_interface(form):
    mesh = shuffled(box_mesh([3, 2, 2], [1, 1, 1], map=warped), 1)
    plain = slab(mesh).with_material(conductivity="1 + x*y").with_initial(T="50*y*z")
    fields = []
    for problem in (plain, plain.with_interface("joint", where=True, resistance=0)):
        simulation = Simulation(problem, 1e-3, backend="interpreter", form=form)
        simulation.advance(10)
        fields.append(simulation.field("T"))
    np.testing.assert_allclose(*fields, atol=1e-11)


def test_a_boundary_kind_holds_on_each_side_or_on_one():
    bar = slab(box_mesh([4, 1], [1, 1]))
    both = bar.with_interface("temperature", where="x == 0.5", value=40)
    np.testing.assert_allclose(settled(both, 600)[0].field("T"), [85, 55, 30, 10])
    one = bar.with_interface("temperature", where="x == 0.5", side="x > 0.5", value=40)
    np.testing.assert_allclose(settled(one, 900)[0].field("T"), [100, 100, 30, 10])


def test_boundary_entries_and_their_arrays_keep_to_the_outer_faces():
    mesh = box_mesh([4, 2], [1, 1])
    values = np.arange(len(mesh.boundary_faces), dtype=float)
    plain = Problem(jointed, mesh).with_material(conductivity=1, heat_capacity=1)

    def joint(problem):
        return problem.with_interface("joint", where="x == 0.5", resistance=1)

    def held(problem):
        return problem.with_boundary("temperature", value=values)

    for problem in (joint(held(plain)), held(joint(plain))):
        walls = {wall.kind: wall for wall in problem.walls}
        assert walls["joint"].two_sided and len(walls["joint"].faces) == 4
        np.testing.assert_array_equal(walls["temperature"].faces, mesh.boundary_faces)
        np.testing.assert_array_equal(walls["temperature"].values["value"], values)
        assert len(problem.with_scheme(jointed).walls) == 2


def test_an_array_holds_for_the_sides_even_if_there_are_as_many_outer_faces():
    mesh = box_mesh([4, 4], [1, 1])
    values = np.arange(16.0)
    problem = slab(mesh).with_interface("flux", where="x == 0.25 or x == 0.75", value=values)
    np.testing.assert_array_equal(problem.walls[-1].values["value"], values)


def test_a_plane_is_found_despite_six_digits():
    def rounded(x, y):
        return x + 3e-7 * np.sin(40 * y), y

    mesh = box_mesh([3, 5], [1, 1], map=rounded)
    assert len(inner_faces(mesh, where="x == 1/3")) == 10


def test_a_set_that_holds_the_other_meets_it_only_at_its_surface():
    mesh = box_mesh([4, 1], [4, 1])
    assert inner_faces(mesh, between=["x < 2", "x < 9"]).tolist() == [5, 8]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"where": "x == 0.4"}, "no inner face meets 'x == 0.4'"),
        ({"where": "x == 0"}, "no inner face"),
        ({"between": ["x < 0.25", "x > 0.75"]}, "must touch"),
        ({"between": "a"}, "expected two regions"),
        ({"between": ["a", "b"]}, "unknown region 'a'"),
        ({"region": "xmin"}, "on the outside"),
        ({}, "choose the inner faces"),
        ({"where": "x == 0.5", "side": "x < 0.5"}, "joins two sides"),
    ],
)
def test_bad_choices_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        slab(box_mesh([4, 1], [1, 1])).with_interface("joint", resistance=1, **keys)


def test_an_interface_cannot_lose_one_side():
    problem = slab(box_mesh([4, 1], [1, 1])).with_interface("joint", where="x == .5", resistance=1)
    with pytest.raises(InputError, match="take one side from interface entry 1"):
        problem.with_interface("flux", where="x == 0.5", side="x < 0.5", value=1)
    with pytest.raises(InputError, match="only where an"):
        problem.with_probe("p", "T", on="interface", where="x == 0.25")
    with pytest.warns(DscgenWarning, match="mean of its two sides"):
        _ = problem.with_probe("p", "T", at=[0.5, 0.5]).sampler


@pytest.mark.parametrize("second", ['kind = "flux", value = 2', 'kind = "temperature", value = 2'])
def test_an_entry_that_is_left_without_faces_is_named(tmp_path, second):
    (tmp_path / "case.toml").write_text(f"""
        scheme = "heat"
        mesh = {{ cells = [2, 2], size = [1, 1] }}
        time = {{ steps = 1 }}
        material = {{ conductivity = 1, heat_capacity = 1 }}
        boundary = [
          {{ kind = "periodic", region = "ymin", partner = "ymax" }},
          {{ region = "xmin", kind = "flux", value = 1 }},
          {{ where = "x == 0", {second} }},
        ]""")
    with pytest.warns(DscgenWarning, match=r"entry 2 \(flux\) has no faces left after") as caught:
        read_case(tmp_path / "case.toml")
    assert len(caught) == 1


def test_a_named_inner_surface_is_an_interface_and_no_boundary(tmp_path):
    def read(entries):
        mesh = Path(__file__).with_name("sheet.msh").as_posix()
        (tmp_path / "case.toml").write_text(
            f'scheme = "maxwell"\nmesh = {{ file = "{mesh}", scale = 1e-3 }}\n'
            f"time = {{ frequency = 5e9 }}\n{entries}"
        )
        return read_case(tmp_path / "case.toml").problem

    metal = 'boundary = { region = "metal", kind = "electric_wall" }\n'
    with pytest.warns(DscgenWarning, match=r'\[\[interface\]\] with region = "sheet"') as caught:
        read(metal)
    assert len(caught) == 1
    with pytest.warns(DscgenWarning, match="no entry uses the inner surface"):
        read("")
    with pytest.raises(InputError, match="lies inside the mesh"):
        read(metal.replace("metal", "sheet"))
    with pytest.warns(DscgenWarning, match="strip is only 2 cells wide") as caught:
        problem = read(metal + 'interface = { region = "sheet", kind = "electric_wall" }')
    assert len(caught) == 1
    np.testing.assert_array_equal(problem.mesh.cuts.faces, problem.mesh.surfaces["sheet"])


def test_a_cut_case_resumes_and_knows_its_own_checkpoint(tmp_path):
    (tmp_path / "case.toml").write_text("""
        scheme = "heat_hein"
        constants = { count = 6, gap = 0.5, place = 0.5 }
        mesh = { cells = [4, 2], size = [1, 1] }
        time = { steps = "count", step = 0.005 }
        output = { fields = ["heat_flux"] }
        initial = { T = "x + y" }
        material = { conductivity = 1, heat_capacity = 1 }
        interface = { where = "x == place", kind = "contact", resistance = "gap" }""")

    def run(name, resume=False, **constants):
        case = read_case(tmp_path / "case.toml", constants=constants)
        return run_case(case, tmp_path / name, resume=resume, backend="interpreter")

    whole = run("whole").wall_field("heat_flux")
    assert np.count_nonzero(abs(whole) > 1e-9) == 4 and whole.sum() == pytest.approx(0, abs=1e-12)
    run("parts", count=2)
    for other in ({"gap": 1}, {"place": 0.25}):
        with pytest.raises(InputError, match="checkpoint"):
            run("parts", resume=True, **other)
    np.testing.assert_array_equal(run("parts", resume=True).wall_field("heat_flux"), whole)
