"""Dispersion relations against their closed forms."""

import json

import numpy as np
import pytest
import sympy
from sympy import I, cos, exp, sin, symbols
from verify.consistency.test_limits import diffusion

from dscgen.cli.main import main
from dscgen.spec import Eq, new, old
from dscgen.support.errors import InputError
from dscgen.verify.consistency.dispersion import dispersion

omega, k_x, k_y, k_z, h, tau = symbols("omega k_x k_y k_z h tau")


def test_heat_is_the_five_point_scheme():
    k, c = symbols("conductivity heat_capacity")
    found = dispersion("heat", 2, tau=0.1, conductivity=2)
    factor = 1 - 4 * k * tau / (c * h**2) * (sin(k_x * h / 2) ** 2 + sin(k_y * h / 2) ** 2)
    assert sympy.simplify(found.relation.lhs.subs(exp(I * omega * tau), factor)) == 0
    assert sympy.solve(found.exact, omega) == [I * k * (k_x**2 + k_y**2) / c]
    diagonal = found.branches[1]
    assert np.allclose(diagonal.factors.T, 1 - 1.6 * np.sin(diagonal.phases / 2) ** 2)
    assert np.allclose(diagonal.exact.T, np.exp(-0.4 * diagonal.phases**2))
    assert not found.spurious


@pytest.mark.slow
def test_the_condensed_node_has_johns_relation_and_its_spurious_waves():
    found = dispersion("maxwell")
    cx, cy, cz = (cos(k * h) for k in (k_x, k_y, k_z))
    johns = 4 * cos(omega * tau) ** 2 - (1 + cx * cy + cy * cz + cz * cx)
    factors = [factor.as_base_exp()[0] for factor in found.relation.lhs.args]
    assert any(sympy.simplify(factor - johns) == 0 for factor in factors)
    assert any("(pi, pi, pi)" in text for text in found.spurious)
    assert all(np.allclose(abs(ray.factors), 1, atol=1e-6) for ray in found.branches)


def test_the_command_prints_and_draws(tmp_path, capsys):
    picture = tmp_path / "waves.png"
    assert main(["derive", "tlm_shunt", "--pde", "--draw", str(picture), "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["equations"] == ["d2U/dt2/speed**2 = d2U/dx2 + d2U/dy2"]
    assert (data["consistent"], data["order_h"], data["order_tau"]) == (True, 2, 2)
    assert "-cos(h*k_x) - cos(h*k_y) + 2*cos(omega*tau)" in data["dispersion"]["relation"]
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("reaction_diffusion", {}, "not linear"),
        ("tlm_shunt", {"sped": 1}, "unknown value 'sped'"),
        ("tlm_shunt", {"tau": 1}, "fixes its own step"),
        ("heat_hein", {"h": 0}, "above 0"),
    ],
)
def test_what_has_no_dispersion_is_refused(name, values, message):
    with pytest.raises(InputError, match=message):
        dispersion(name, 2, **values)


def test_tiny_constants_keep_their_terms():
    hbar, mass = 1.054571817e-34, 9.1093837e-31

    def node(s, du, J):
        psi, potential = s["u"].n, s.parameter("V", default=0)
        energy = -(hbar**2) / (2 * mass) * J / (s["D"] * s.cell.volume) + potential * psi[old]
        return Eq(I * hbar * (psi[new] - psi[old - 1]) / (2 * s.tau), energy)

    found = dispersion(diffusion(node))
    k, width, step, V = 2e9, 1e-10, 1e-17, 1e-19
    energy = V + 2 * hbar**2 / (mass * width**2) * np.sin(k * width / 2) ** 2
    values = {k_x: k, k_y: 0, h: width, tau: step, symbols("V"): V, symbols("D"): 1}
    root = -np.arcsin(energy * step / hbar) / step
    on, off = (abs(complex(found.relation.lhs.subs(values | {omega: w}))) for w in (root, 2 * root))
    assert on < 1e-9 * off
    assert found.exact.has(symbols("V"))
