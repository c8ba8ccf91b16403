"""The old R plus D is the R of the perturbed equations."""

import numpy as np
import pytest
from derivation.deflection import written_out
from numpy.testing import assert_allclose

from dscgen.derivation.deflection.correction import correction
from dscgen.derivation.maps.derive import derive
from dscgen.derivation.model.lower import lower
from dscgen.ir.evaluate import evaluate
from dscgen.ir.variables import Role
from dscgen.mesh import box_mesh
from dscgen.mesh.base import ALL
from dscgen.problem import Problem
from dscgen.problem.inputs import CellInputs
from dscgen.spec import Eq, load_scheme, new, old, scheme
from dscgen.support.errors import InputError

TAU = 1e-10
MEDIA = {
    "tlm_stub": {"eps_r": "2 + 9*x", "damping": 1e9},
    "debye": {"eps_r": [2, 3, 4], "delta_eps": "5 + 9*x", "relaxation_time": 3e-10},
}


@scheme(extends="tlm_shunt")
def saturating(s):
    U = s["U"].n
    s.deflect("charge", U[new] ** 3 + U[new] + (U[old] - U[old - 2]) / 5)


@scheme(extends="heat_hein")
def cooled(s):
    s.deflect("energy", 1e6 * s["T"].n[old] / (1 + s["T"].n[old] ** 2))


def inputs_of(deflected, dimension, medium):
    """A few skewed cells with random start values."""
    mesh = box_mesh([2] * dimension, [0.1] * dimension, lambda x, y, *z: (x + x * y, y + x / 3, *z))
    problem, random = Problem(deflected, mesh).with_material(**medium), np.random.default_rng(0)
    for name, field in problem.declarations.fields.items():
        values = list(random.normal(size=(len(field.components(dimension)), mesh.n_cells)))
        problem = problem.with_initial(**{name: values[0] if len(values) == 1 else values})
    return CellInputs(problem, ALL, TAU)


class Recursion:
    def __init__(self, totals, updates, start, inputs):
        self.totals, self.updates, self.inputs = totals, updates, inputs
        self.memory = self.values(start, {})

    def values(self, terms, known):
        found = evaluate([*terms.values()], lambda v: known[v] if v in known else self.inputs(v))
        return dict(zip(terms, found, strict=True))

    def __call__(self, given):
        known = self.memory | given
        self.memory = self.values(self.updates, known)
        return self.values(self.totals, known)


def compare(deflected, direct, dimension, form, medium):
    inputs = inputs_of(deflected, dimension, medium)
    base, model = lower(deflected.base, dimension), lower(deflected, dimension)
    cycles = [derive(m, form) for m in (base, lower(direct, dimension))]
    old_R, new_R = (Recursion(c.node_totals, c.reflection, c.start, inputs) for c in cycles)
    found = correction(base, model, derive(model, form))
    D = Recursion(found.totals, found.memory, found.start, inputs)
    meanings = {v: term for v, term in cycles[0].meanings.items() if v.role == Role.RETURNED}
    channels = [(term.args[0] if term.args else term).value for term in meanings.values()]
    random, largest = np.random.default_rng(1), 0
    for _ in range(8):
        arriving = {channel: random.normal(size=2**dimension) for channel in channels}
        returned = D.values(meanings, arriving)
        before, after = old_R(returned), new_R(returned)
        for var, change in D(arriving | before).items():
            assert_allclose(before.get(var, 0) + change, after[var], rtol=1e-9, atol=1e-9)
            largest = max(largest, np.abs(change).max())
    assert largest > 0.01
    return found


@pytest.mark.slow
@pytest.mark.parametrize("form", ["scattering", "total"])
@pytest.mark.parametrize(("name", "dimension", "registers"), [("tlm_stub", 2, 1), ("debye", 3, 6)])
def test_shipped_deflections_equal_their_equations_written_out(name, dimension, registers, form):
    found = compare(load_scheme(name), getattr(written_out, name), dimension, form, MEDIA[name])
    assert form == "total" or len(found.memory) == registers


@pytest.mark.parametrize("form", ["scattering", "total"])
def test_a_term_that_is_nonlinear_and_has_deep_history(form):
    compare(saturating, saturating, 2, form, {})


@pytest.mark.parametrize("form", ["scattering", "total"])
def test_a_deflected_heat_scheme(form):
    compare(cooled, cooled, 2, form, {"conductivity": 1e6, "heat_capacity": 1})


def test_new_channels_are_no_deflection():
    @scheme(extends="tlm_shunt")
    def doubled(s):
        W = s.field("W")
        s.node(Eq(W.n[new], W.n[old]))
        s.port(lambda a, b: [Eq(W.p(a)[new], W.n[old]), Eq(W.p(b)[new], b.of(W.n[old]))])

    model = lower(doubled, 2, walls=[])
    with pytest.raises(InputError, match="other channels than tlm_shunt"):
        correction(lower(doubled.base, 2), model, derive(model))
