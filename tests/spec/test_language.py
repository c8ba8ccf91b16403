import numpy as np
import pytest
from small_spec import small_spec

from dscgen.mesh import box_mesh
from dscgen.problem import Problem
from dscgen.runtime.simulation import Simulation
from dscgen.spec import load_scheme, new, scheme
from dscgen.verify.trials import rotated_cells


def simulation(spec, mesh, **values):
    problem = Problem(spec, mesh).with_material(k=1, **values).with_initial(T=1)
    return Simulation(problem, 0.5, backend="interpreter")


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_geometry_symbols_are_the_meshs(tmp_path, dimension):
    more = (
        's.output("V", cell.volume); s.output("c", cell.centre); '
        's.output("one", (cell.B * cell.B_inverse).trace()); '
        's.wall_output("f", lambda f: f.normal * f.area); s.wall_output("at", lambda f: f.centre)'
    )
    mesh = rotated_cells(dimension, 0)
    run = simulation(small_spec(tmp_path, more=more), mesh)
    assert run.field("V") == pytest.approx(mesh.volumes(), rel=1e-12)
    assert run.field("c") == pytest.approx(mesh.centres())
    assert run.field("one") == pytest.approx(dimension)
    assert run.wall_field("f") == pytest.approx(mesh.face_vectors(mesh.boundary_faces))
    assert run.wall_field("at") == pytest.approx(mesh.face_centres(mesh.boundary_faces))


def test_declarations_become_the_keys_of_a_case():
    declared = load_scheme("heat_hein").declarations(2)
    conductivity = declared.parameters["conductivity"]
    assert conductivity.components(2) == tuple(f"conductivity.{c}" for c in ("xx", "xy", "yy"))
    assert declared.parameters["power"].default == 0
    assert next(iter(declared.boundaries)) == "adiabatic"
    assert list(declared.boundaries["convection"]) == ["coefficient", "ambient"]


def test_time_is_midway_between_the_nodes_and_sums_start_at_zero(tmp_path):
    more = 's.output("sum", running_sum(s.t)); s.output("before", delayed(T.n[new], 2))'
    run = simulation(
        small_spec(tmp_path, term="2 * tau * s.t", more=more), box_mesh([1, 1], [1, 1])
    )
    run.advance(4)
    assert run.field("T") == pytest.approx([1 + 2.0**2])
    assert run.field("sum") == pytest.approx([0.25 + 0.75 + 1.25 + 1.75])
    assert run.field("before") == pytest.approx([1 + 1.0**2])


def test_an_extension_changes_a_copy_of_its_base(tmp_path):
    base = small_spec(
        tmp_path,
        declare='gain = s.let("gain", k)',
        node='Eq(T.n[new] - T.n[old], gain), name="balance"',
    )

    @scheme(extends=base)
    def extended(s):
        s.override("gain", 3 * s["k"])
        s.deflect("balance", s.parameter("loss") * s["T"].n[new])

    mesh = box_mesh([1, 1], [1, 1])
    runs = [simulation(extended, mesh, loss=7), simulation(base, mesh)]
    for run in runs:
        run.advance(1)
    assert np.ravel([run.field("T") for run in runs]) == pytest.approx([(1 + 3) / 8, 1 + 1])
