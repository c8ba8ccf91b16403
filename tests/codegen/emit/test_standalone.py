"""Kernels for C programs against the interpreter, on turned and warped meshes."""

import numpy as np
import pytest
from codegen.emit.c_kernel import GENERATED, Library, Refused, Run, compile_c, rotated_mesh
from sympy import cos

from dscgen.codegen.standalone.changing import offered
from dscgen.codegen.standalone.files import generate
from dscgen.derivation.maps.derive import cycle_of
from dscgen.pipeline import model_of
from dscgen.problem import Problem
from dscgen.runtime.simulation import Simulation
from dscgen.spec import Eq, load_scheme, new, old, running_sum, scheme
from dscgen.support.errors import InputError

STEPS = 12


class Twins:
    """One random problem for both backends. Sources and free arguments swing in time."""

    def __init__(self, library, scheme, mesh, tau, sizes):
        self.mesh, self.tau, self._sizes = mesh, tau, sizes
        self._random, self._swinging = np.random.default_rng(0), []
        self.declared = declared = scheme.declarations(mesh.dimension)
        self.run = run = Run(library, *mesh.points_and_cells())
        cells, problem = np.arange(mesh.n_cells), Problem(scheme, mesh)
        for name, q in offered(declared).items():
            value = self._value(q, "set_parameter", "parameter", cells, q.is_source)
            problem = problem.with_material(**{name: value})
        for name, q in declared.fields.items():
            problem = problem.with_initial(**{name: self._value(q, "set_initial", "field", cells)})
        owners = self._random.permutation(run.wall_count) % len(declared.boundaries)
        for number, (kind, arguments) in enumerate(declared.boundaries.items()):
            walls = np.flatnonzero(owners == number)
            for wall in walls:
                run("set_boundary", f"boundary_{kind}", wall)
            values = {
                name: self._value(q, "set_argument", f"argument_{kind}", walls, q.at_least is None)
                for name, q in arguments.items()
            }
            problem = problem.with_boundary(kind, where=owners == number, **values)
        self.problem = problem

    def _value(self, quantity, function, group, places, swings=False):
        size, dimension = self._sizes.get(quantity.name, 1), self.mesh.dimension
        parts = {}
        for name in quantity.components(dimension):
            is_cross = quantity.shape == "tensor" and name[-1] != name[-2]
            values = size * (0.1 if is_cross else 1) * self._random.uniform(0.7, 1, len(places))
            if swings:
                self._swinging.append((function, f"{group}_{name}", places, values[0]))
                values = f"{float(values[0])!r} * cos(t / {self.tau!r})"
            else:
                self.run.set_each(function, f"{group}_{name}", places, values)
            parts[name.rpartition(".")[2]] = values
        if quantity.shape == "tensor":
            axes = "xyz"[:dimension]
            return [[parts[min(a, b) + max(a, b)] for b in axes] for a in axes]
        return list(parts.values()) if quantity.shape == "vector" else parts[quantity.name]

    def swing(self, steps):
        for *target, size in self._swinging:
            self.run.set_each(*target, size * np.cos(steps))

    def compare(self, tolerance, form=None):
        truth = Simulation(self.problem, self.tau, backend="interpreter", form=form)
        self.swing(-0.5)
        self.run("set_up", self.tau)
        self._agree("output", self.declared.outputs, truth.field, tolerance)
        for step in range(STEPS):
            self.swing(step + 0.5)
            self.run("step", 1)
        truth.advance(STEPS)
        self.swing(STEPS + cycle_of(model_of(self.problem), form).wall_lead)
        assert self.run.ask("time") == pytest.approx(truth.time, rel=1e-12, abs=0)
        self._agree("output", self.declared.outputs, truth.field, tolerance)
        self._agree("wall_output", self.declared.wall_outputs, truth.wall_field, tolerance)

    def _agree(self, group, quantities, field, tolerance):
        for name, quantity in quantities.items():
            found = [self.run.read(group, c) for c in quantity.components(self.mesh.dimension)]
            expected = field(name)
            error = abs(np.transpose(found).squeeze() - expected).max()
            assert error <= tolerance * abs(expected).max(), name


WAVES = {"H": 3e-3, "sigma": 1e-2, "sigma_m": 1e3, "tan_delta_frequency": 1e7, "impedance": 300}
WAVES["current_density"] = 1e-2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "dimension", "tau", "sizes"),
    [("heat", 3, 1e-3, {}), ("maxwell", 3, 1e-10, WAVES), ("acoustics", 2, 1e-2, {})],
)
def test_a_committed_kernel_agrees_with_the_interpreter(tmp_path, name, dimension, tau, sizes):
    library = Library(GENERATED / f"{name}_{dimension}d.c", tmp_path)
    Twins(library, load_scheme(name), rotated_mesh(dimension), tau, sizes).compare(1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "precision", "tolerance"),
    [("scattering", "float64", 1e-11), ("total", "float32", 2e-5)],
)
def test_forms_and_precisions_agree(tmp_path, form, precision, tolerance):
    heat = load_scheme("heat_hein")
    header, source = generate(heat, tmp_path, 2, form, precision)
    assert header.name == ("heat_hein_2d_f32.h" if precision == "float32" else "heat_hein_2d.h")
    Twins(Library(source, tmp_path), heat, rotated_mesh(2), 1e-3, {}).compare(tolerance, form)


def test_a_scheme_with_a_clock_a_cubic_node_and_sources_at_ports(tmp_path):
    @scheme(dimensions=2)
    def busy(s):
        u, pump, push = s.field("u"), s.source("pump"), s.source("push", "vector")

        @s.per_face
        def J(f):
            return (
                f.area * (u.p(f)[new] - u.n[old]) * (2 + cos(9 * s.t)) + push.dot(f.vector) * pump
            )

        change = u.n[new] - u.n[old]
        s.node(Eq(change + change**3, s.tau * (sum(map(J, s.cell.faces)) + running_sum(pump))))
        s.port(lambda a, b: [Eq(u.p(a)[new], u.p(b)[new]), Eq(J(a) + J(b), 0)])
        s.output("work", pump * u.n[new] * s.t)
        s.wall_output("inflow", J)

        @s.boundary
        def fed(face, amount=0):
            return Eq(J(face), amount * s.t)

    _, source = generate(busy, tmp_path)
    Twins(Library(source, tmp_path), busy, rotated_mesh(2), 0.1, {}).compare(1e-11)


@pytest.mark.slow
def test_the_text_is_the_same_from_an_empty_and_a_filled_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DSCGEN_CACHE", str(tmp_path / "cache"))
    first, second = (generate("advection_diffusion", tmp_path / x, dimension=2) for x in "ab")
    assert first[1].read_text() == second[1].read_text()


def test_names_stay_text(tmp_path):
    names = ["I", "i", "y0", "double", "T_{in}", "T_in", "\N{GREEK SMALL LETTER EPSILON}"]
    names += ['*/ "%s" ??/ /* \\']

    def write(s):
        u, weights = s.field("u"), [s.parameter(name) for name in names]
        gain = sum(2**k * weight for k, weight in enumerate(weights))
        s.node(Eq(u.n[new], gain + sum(u.p(f)[new] for f in s.cell.faces)))
        s.port(lambda a, b: [Eq(u.p(a)[new], 0), Eq(u.p(b)[new], 0)])
        s.require(weights[0] > 0, names[-1])

        @s.boundary
        def int(face):
            return Eq(u.p(face)[new], 0)

    write.__name__, write.__doc__ = "_2 größe", names[-1]
    _, source = generate(scheme(dimensions=2)(write), tmp_path)
    assert source.name == "scheme_2_gro_s_e_2d.c"
    run = Run(Library(source, tmp_path), *rotated_mesh(2).points_and_cells())
    for number, name in enumerate(names):
        with pytest.raises(Refused) as refusal:
            run("set_up", 1)
        assert f"BAD_VALUE: {name} has no default" in str(refusal.value)
        run("set_parameter", number, "all", 3**number)
    run("set_up", 1)
    run("step", 1)
    assert np.all(run.read("output", "u") == sum(6**k for k in range(len(names))))
    run("set_parameter", "parameter_I", 4, -1)
    with pytest.raises(Refused) as refusal:
        run("set_up", 1)
    assert str(refusal.value) == f"BAD_MESH: cell 4 does not suit the scheme: {names[-1]}."
    compile_c("clang", "-fsyntax-only", source)


def test_what_cannot_be_generated_is_refused(tmp_path):
    shunt = load_scheme("tlm_shunt")
    (tmp_path / "file").touch()
    for arguments, cause in [
        ((shunt, tmp_path, 3), "written for 2-D"),
        ((shunt, tmp_path, 2, "totl"), "'total'"),
        ((shunt, tmp_path, 2, None, "float16"), "unknown precision"),
        ((shunt, tmp_path / "file"), "cannot write"),
    ]:
        with pytest.raises(InputError, match=cause):
            generate(*arguments)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
