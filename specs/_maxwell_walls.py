"""The boundaries, interfaces and ports of `maxwell`, whichever its node."""

from math import log, pi

from _electromagnetics import SPEED_OF_LIGHT, Z0
from sympy import Max, Piecewise, diag, sqrt, zeros

from dscgen.spec import Eq, Face, Layer, Spec, Value, given, mean_product, new, old, total

# The skin effect as poles, in units of c over the cell's size. This ratio between them gives a
# ripple of 0.6%, and they span wavelengths from 4 to 30,000 cells.
POLE_RATIO = 5
POLES = [6 / POLE_RATIO**k for k in range(8)]
FAR_POLE = 60


def add_walls(s: Spec) -> None:
    """Declare the kinds of face, and the wall outputs that ports and far fields read."""
    v, i, eps_r, mu_r = (s[name] for name in ("voltage", "current", "eps_r", "mu_r"))

    def surface(f: Face, current: Value, impedance: Value, incident: Value) -> Value:
        """E + impedance * (H x inward normal) is twice the incident E, along the mean edges."""
        metric = f.edges * f.edges.T / f.area
        return Eq(v(f) + impedance / Z0 * metric * current, 2 * f.edges * incident)

    @s.boundary
    def electric_wall(f: Face) -> Value:
        return Eq(s["V"].p(f)[new], 0)

    @s.boundary
    def magnetic_wall(f: Face) -> Value:
        return Eq(s["i"](f), 0)

    @s.boundary(impedance=given(at_least=0), incident=given("vector"))
    def matched(f: Face, impedance: Value = 0, incident: Value = 0) -> Value:
        """Absorbs a wave of this impedance, by default the medium's, and feeds one in."""
        mu, eps = (x.trace() - f.normal.dot(x * f.normal) for x in (mu_r, eps_r))
        wave = Piecewise((Z0 * sqrt(mu / eps), abs(impedance) <= 0), (impedance, True))
        return surface(f, i(f), wave, incident)

    @s.boundary(impedance=given(at_least=0))
    def surface_impedance(f: Face, impedance: Value) -> Value:
        return surface(f, i(f), impedance, zeros(3, 1))

    @s.interface(impedance=given(at_least=0), incident=given("vector"))
    def gap(a: Face, b: Face, impedance: Value, incident: Value = 0) -> Value:
        """A resistive sheet with an impressed field, which lumped ports are made of."""
        continuous = Eq(s["V"].p(a)[new], s["V"].p(b)[new])
        return [continuous, surface(a, i(a) + i(b), impedance, incident)]

    @s.interface(resistance=given(at_least=0))
    def sheet(a: Face, b: Face, resistance: Value) -> Value:
        return gap(a, b, resistance, zeros(3, 1))

    @s.layer(
        electric_wall,
        layers=given(default=8, at_least=1),
        strength=given(default=1, above=0),
        alpha=given(default=0, at_least=0),
    )
    def pml(layer: Layer) -> None:
        _stretch(s, layer)

    @s.layer(electric_wall, conductivity=given(above=0), permeability=given(default=1, above=0))
    def conductor(layer: Layer) -> None:
        _skin_effect(s, layer)

    s.wall_output("outflow", lambda f: -mean_product(v(f), i(f)) / (Z0 * f.area))
    s.wall_output("E_tangential", lambda f: f.normal.cross(_along(f, v(f).cross(f.outward))))
    s.wall_output("surface_current", lambda f: _along(f, i(f)) / Z0)
    s.wave_port("E_tangential", "surface_current", boundary="matched", interface="gap")
    s.warn_of_edges(
        "a metal strip is only {:.2g} cells wide, which makes its waves too slow: by 8% with 4 "
        "cells and by 4% with 8. Grade the mesh towards its edges, with `maxwell_mimetic`",
        on=["electric_wall", "conductor"],
        beside=["magnetic_wall"],
        cells=9,
    )
    s.far_field(
        lambda n, u, Z, E, H: u.cross(E.cross(n) + Z * u.cross(n.cross(H))),
        speed=3 * SPEED_OF_LIGHT / sqrt(eps_r.trace() * mu_r.trace()),
        impedance=Z0 * sqrt(mu_r.trace() / eps_r.trace()),
        absorbing=["matched", "pml"],
        mirrors={"electric_wall": -1, "magnetic_wall": 1, "conductor": -1},
    )


def _along(f: Face, currents: Value) -> Value:
    """Return the Cartesian density of currents along a face's mean edges."""
    return f.edges.T * currents / f.area


def _stretch(s: Spec, layer: Layer) -> None:
    """Stretch each axis by 1 + sigma / (alpha + j omega): a perfectly matched layer."""
    cell, axes = s.cell, range(3)
    transit = [sqrt(cell.B[m, :].dot(cell.B[m, :])) / SPEED_OF_LIGHT for m in axes]
    # Of powers from 2 to 5, this profile reflects least of a point source's pulses.
    sigma = [3 * layer.along(m, depth=4, strength=1) / transit[m] for m in axes]
    rate = s.let("pml_rate", [s.tau * each for each in sigma])
    decay = s.let("pml_decay", [rate[m] + s.tau * layer.along(m, alpha=1) for m in axes])
    # The stretch feeds the node's spurious modes. Resistors in the links' ends damp them, and with
    # a fifth in place of this quarter a uniform layer grows.
    s.override("link_damping", sum(rate) / 4)
    for law in ("ampere", "faraday"):
        w, drive = s.per_axis(f"pml_{law}", tangential=True), s[f"{law}_drive"]
        for f in cell.faces[1::2]:
            now, before = w(f.axis)[new], w(f.axis)[old]
            difference = f.tangential(drive(f) + drive(f.opposite))
            change = rate[f.axis] * difference - decay[f.axis] * before
            s.node(Eq(now, before + change / (1 + decay[f.axis] / 2)))
            # The second term makes up for the resistors, so that cubes of vacuum need no stubs.
            s.deflect(law, (now + before) / 2 + s["link_damping"] * (now - before) / 2)


def _skin_effect(s: Spec, layer: Layer) -> None:
    """Let the cell behind an electric wall turn its echo into that of a surface impedance.

    Faces hold no state, so the cell does. Where it has several such walls, they share one mean H.
    """
    cell, faces = s.cell, s.cell.faces
    is_wall = s.let("is_conductor", [Piecewise((1, layer.at(f) > 0.5), (0, True)) for f in faces])
    walls_along = [Max(1, sum(is_wall[f] for f in faces if f.axis != t)) for t in range(3)]
    shares = [diag(*(is_wall[f] / count for count in walls_along)) for f in faces]

    def loading(f: Face) -> Value:
        rotated = f.edges.T * f.outward.hat()
        metal = is_wall[f] * layer.at(f, conductivity=-0.5, permeability=0.5)
        return metal * rotated.T * rotated / f.area

    size = s.let("skin_size", sqrt(sum(x**2 for x in cell.B) / 3))
    G = s.let("skin", total(map(loading, faces)) / sqrt(Z0 * size))
    H, drop = (s.variable(name, basis=cell.B, output=False) for name in ("skin_H", "skin_drop"))
    root, relaxation = _root_of_frequency(s, H, SPEED_OF_LIGHT * s.tau / size)

    def at_wall(f: Face) -> Value:
        """At an electric wall the current is twice the echo, which the node's totals add up to."""
        current = s["V"].n(f)[new] + s["j"](f) + s["wall_voltage"](f)
        return shares[f] * (s["inverse_root"](f) * current).cross(f.outward)

    # The relaxation is zero. Without memory in it, this equation would constrain the start.
    s.node(Eq(H[new] - relaxation, total(map(at_wall, faces))), Eq(drop[new], G * root))
    s.override(
        "wall_voltage", lambda f: -s["inverse_root"](f) * f.outward.cross(shares[f] * drop[new])
    )
    layer.wall_output("outflow", mean_product(H[new], drop[new]) / Z0)


def _root_of_frequency(s: Spec, H: Value, step: Value) -> tuple[Value, Value]:
    """Return `sqrt(p) H`, with `p = j omega` in the unit of time that `step` is given in.

    The residual of one of the relaxations comes with it.

    The root is the integral of `sqrt(x) p / (p + x) / pi` over `log(x)`, which the trapezoidal rule
    makes a sum of passive relaxations. The poles below those kept add up to a resistance, and
    those above to an inductance, for which one far pole stands in.
    """
    weight, tail = log(POLE_RATIO) / pi, 1 / (POLE_RATIO**0.5 - 1)
    residues = {pole: weight * pole**0.5 for pole in POLES}
    residues[FAR_POLE] = FAR_POLE * weight * tail / POLES[0] ** 0.5
    result = weight * tail * POLES[-1] ** 0.5 * H[new]
    for k, (pole, residue) in enumerate(residues.items()):
        x = s.variable(f"skin_{k}", basis=s.cell.B, output=False)
        share = s.let(f"skin_share_{k}", pole * step / (2 + pole * step))
        residual = x[new] - x[old] - share * (H[new] + H[old] - 2 * x[old])
        s.node(Eq(residual, 0))
        result += residue * (H[new] - x[new])
    return result, residual
