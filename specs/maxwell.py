from _electromagnetics import (
    SPEED_OF_LIGHT,
    Z0,
    conductivity,
    has_thin_skin,
    maxwells_equations,
    shortest_side,
    warn_of_wavelength,
)
from _links import link_lines
from _maxwell_links import name_links
from _maxwell_walls import add_walls
from sympy import Min, im, re, sqrt

from dscgen.spec import (
    Eq,
    Spec,
    Value,
    largest_eigenvalue,
    mean_product,
    new,
    old,
    scheme,
    total,
)


@scheme(dimensions=3)
def maxwell(s: Spec) -> None:
    """Maxwell's equations with losses, by the condensed node on any hexahedra."""
    cell, faces = s.cell, s.cell.faces
    eps_r = s.parameter("eps_r", "tensor", default=1, above=0)
    mu_r = s.parameter("mu_r", "tensor", default=1, above=0)
    s.parameter("sigma", "tensor", default=0, at_least=0)
    sigma_m = s.parameter("sigma_m", "tensor", default=0, at_least=0)
    tan_delta = s.parameter("tan_delta", default=0, at_least=0)
    hertz = s.parameter("tan_delta_frequency", default=0, at_least=0)
    current_density = s.source("current_density", "vector")
    eps0 = s.let("eps0", 1 / (SPEED_OF_LIGHT * s.let("Z0", Z0)))
    sigma = conductivity(s)
    s.require((tan_delta <= 0) | (hertz > 0), "tan_delta needs tan_delta_frequency, in hertz")

    # Currents are multiplied by Z0, so that every link has unit admittance.
    V = s.channels("V", tangential=True)
    U = s.variable("E", basis=cell.B)
    I = s.variable("H", basis=Z0 * cell.B)
    node_voltage, node_current, ampere_drive, faraday_drive = name_links(s, V, *link_lines(s, V))
    scale = s.let("link_scale", 1 / (1 + s["link_damping"]))  # a link's own total has the factor 1
    for f in faces[1::2]:
        mean = (node_voltage(f) + node_voltage(f.opposite)) / 2
        s.node(Eq(scale * mean, scale * f.tangential(U[new])), name=f"even{f.axis}")
        mean = (node_current(f) - node_current(f.opposite)) / 2
        s.node(Eq(scale * mean, scale * f.outward.cross(I[new])), name=f"odd{f.axis}")

    to_flux = s.let("to_flux", cell.det_B * cell.B_inverse.T)  # through the mid-sections

    def flux(name: str, x: Value, storing: Value, losing: Value) -> Value:
        C = s.let(f"C_{name}", to_flux * storing * cell.B_inverse / (SPEED_OF_LIGHT * s.tau))
        G = s.let(f"G_{name}", to_flux * losing * cell.B_inverse)
        return C * (x[new] - x[old]) + G * (x[new] + x[old]) / 2

    electric = flux("e", U, eps_r, Z0 * sigma) + Z0 * to_flux * current_density
    s.node(Eq(electric, total(map(ampere_drive, faces))), name="ampere")
    s.node(Eq(flux("m", I, mu_r, sigma_m / Z0), total(map(faraday_drive, faces))), name="faraday")
    s.pde(lambda E, H: maxwells_equations(s, E, H))

    def dissipated(x: Value, storing: Value, losing: Value) -> Value:
        """Only a complex material has the second part, which costs it the memory of x[old]."""
        field, rate = cell.B_inverse * x[new], cell.B_inverse * (x[new] - x[old]) / s.tau
        return mean_product(field, losing * field + eps0 * (storing - storing.applyfunc(re)) * rate)

    ohmic = s.let("ohmic", dissipated(U, eps_r, sigma) + dissipated(I, mu_r, sigma_m / Z0**2))
    s.output("loss", ohmic * s.let("filling", cell.det_B / cell.volume))
    add_walls(s)
    _warn_of_values(s)


def _warn_of_values(s: Spec) -> None:
    cell, high = s.cell, s.cell.faces[1::2]
    for name in ("eps_r", "mu_r"):
        s.warn(
            largest_eigenvalue(s[name].applyfunc(im)) > 1e-12 * re(s[name].trace()),
            f"{name} has a positive imaginary part, which is gain, since time goes as "
            "exp(+j omega t). Write a loss as in 4 - 0.2j",
        )

    lengths = [sqrt(cell.B[f.axis, :].dot(cell.B[f.axis, :])) for f in high]
    damping = (
        largest_eigenvalue(s["sigma"].applyfunc(re)) * re(s["mu_r"].trace()) / 3 * shortest_side(s)
    )
    remedy = "so the loss in it is wrong. Remove the metal's cells and put a `conductor` wall there"
    is_metal = Z0 * damping > 1e5  # then no frequency that a run can reach is resolved
    s.warn(is_metal, f"sigma gives a skin depth far below the cell, {remedy}")
    s.warn(
        lambda frequency: ~is_metal & has_thin_skin(s, frequency),
        f"sigma gives a skin depth below half the cell at this frequency, {remedy}",
    )
    warn_of_wavelength(s)

    is_condensed = s["scaled_links"] < 1
    twist = sum(x**2 for f in high for x in f.edges - f.opposite.edges) / 2
    s.warn(
        is_condensed & (twist > 0.04 * sum(x**2 for x in cell.B)),
        "many cells are far from parallelepipeds, and there this node's error does not fall with "
        "their size. Use the scheme `maxwell_mimetic`",
        share=0.25,
    )
    needed = Min(*(f.area / length for f, length in zip(high, lengths, strict=True)))
    s.warn(
        is_condensed & (Min(*lengths) > 3 * needed),
        "long cells shorten this node's step {:.2g} times. Use the scheme `maxwell_mimetic`",
        value=Min(*lengths) / needed,
    )
