from _electromagnetics import SPEED_OF_LIGHT, maxwells_equations
from _links import PerFace, inverse
from sympy import Matrix, diag, eye, re

from dscgen.spec import Eq, Face, Spec, Value, delayed, new, old, scheme, total


@scheme(extends="maxwell")
def maxwell_mimetic(s: Spec) -> None:
    """`maxwell` with a node that converges on rough cells and keeps its step on long ones."""
    cell, faces, E, H = s.cell, s.cell.faces, s["E"], s["H"]
    for name in (f"{parity}{axis}" for parity in ("even", "odd") for axis in range(3)):
        s.node(name=name, replace=True)

    # A link has its face's impedance. Channels are scaled by its root, so faces still only swap.
    s.override("scaled_links", 1)
    voltage, current, root = s["node_voltage"], s["node_current"], s["inverse_root"]

    def wave(f: Face) -> Value:
        return voltage(f) + current(f)

    # The node has six modes: a mean along each axis, and three shears. A uniform field has all six
    # unless the cell is a parallelepiped, and what it stores in them is then exact.
    def modes(f: Face) -> Value:
        shears = Matrix(3, 3, lambda t, h: f.sign * (len({f.axis, t, h}) == 3))
        return diag(*f.tangential([1, 1, 1])).row_join(shears)

    def on_link(f: Face, electric: Value, magnetic: Value) -> Value:
        return root(f) * (modes(f) * electric) + f.outward.cross(root(f) * (modes(f) * magnetic))

    def in_modes(name: str, of_face: PerFace) -> Value:
        parts = (modes(f).T * s.let(f"{name}{f.index}", root(f) * of_face(f)) for f in faces)
        return s.let(name, total(parts))

    twist = total(modes(f)[:, 3:].T * f.edges for f in faces) * cell.B_inverse / 4
    uniform = eye(3).col_join(s.let("twist", twist))
    L = in_modes("L", lambda f: root(f) * modes(f))
    L_inverse, L_uniform = _inverse_by_blocks(s, L), s.let("L_uniform", L * uniform)
    C_links = s.let("C_links", uniform.T * L_uniform / 2)

    # The links start with the waves of uniform fields, of which a pml's resistors take a share.
    r = s["link_damping"]
    ends = [s.per_axis(f"wave_{end}", tangential=True) for end in ("low", "high")]
    for f in faces:
        arriving = ends[f.index % 2](f.axis)[new]
        s.node(Eq(arriving, wave(f)))
        s.start(arriving, (1 - r) * on_link(f, uniform * E[new], uniform * H[new]))

    # The links' voltages are the electric modes, and what the magnetic ones leave of the waves.
    electric, magnetic = (
        Matrix.vstack(*(_local(s, f"{part}_{name}")[new] for part in ("mean", "shear")))
        for name in "em"
    )
    for f in faces:
        s.node(Eq(s["link_scale"] * voltage(f), s["link_scale"] * on_link(f, electric, magnetic)))
    s.start(electric, uniform * E[new])
    s.start(magnetic, -r * uniform * H[new])

    moment = cell.B.T * Matrix([(f.vector - f.opposite.vector).T for f in faces[1::2]]) / 2
    excess = s.let("excess", (moment + moment.T) / (2 * cell.volume) - eye(3))
    # The root of 1 + excess, on both sides of a material, keeps it symmetric and positive.
    shape = s.let("shape", eye(3) + excess / 2 - excess**2 / 8 + excess**3 / 16)
    s.override("to_flux", cell.volume * cell.B_inverse.T)
    s.override("filling", 1)

    def stubs(name: str, X: Value, material: Value, incident: Value) -> tuple[Value, Value]:
        """Join three stubs to the modes. Return what the law gains, and what the modes lose."""
        in_cell = shape * material * shape * cell.B_inverse / (SPEED_OF_LIGHT * s.tau)
        s.override(f"C_{name}", s["to_flux"] * in_cell)
        stub = s[f"C_{name}"].applyfunc(re) - C_links
        s.limit_step(stub)
        lean = s.let(f"lean_{name}", L_uniform[3:, :] * inverse(s, f"stub_{name}", stub) / 2)
        coupling = (eye(3) + uniform[3:, :].T * lean).col_join(-lean)
        response = s.let(f"response_{name}", L_inverse * coupling)

        # To the stubs, the links are a source with an admittance and a short-circuit current.
        admittance = inverse(s, f"source_{name}", coupling.T * response, is_regular=True)
        drawn, shorted = (_local(s, f"{kind}_current_{name}") for kind in ("stub", "short"))
        s.node(Eq(shorted[new], admittance * s.let(f"open_{name}", 2 * response.T * incident)))
        s.node(Eq(drawn[new], shorted[new] - admittance * X[new]))
        s.start(shorted[new], (1 - r) * admittance * X[new])
        s.start(drawn[new], -r * admittance * X[new])
        return -C_links * (X[new] - X[old]) - (drawn[new] + drawn[old]) / 2, response * drawn[new]

    def absorbed(law: str, own: PerFace, turned: Value) -> Value:
        """The law's old drive, less what the links take beside the modes: nothing but in a pml."""

        def taken(f: Face) -> Value:
            change = (wave(f) - delayed(wave(f))) / 2 + delayed(own(f))
            return turned(f, change) - s["root"](f) * s[f"{law}_drive"](f)

        return total(map(s[f"{law}_drive"], faces)) + uniform.T * in_modes(f"taken_{law}", taken)

    incident = in_modes("incident_e", lambda f: wave(f) / 2)
    gained, lost = stubs("e", E, s["eps_r"], incident)
    s.deflect("ampere", gained + absorbed("ampere", current, lambda _, x: x))
    s.node(Eq(electric, 2 * L_inverse * incident - lost))

    incident = in_modes("incident_m", lambda f: wave(f).cross(f.outward) / 2)
    gained, lost = stubs("m", H, s["mu_r"], incident)
    s.deflect("faraday", gained + absorbed("faraday", voltage, lambda f, x: x.cross(f.outward)))
    s.node(Eq(magnetic, lost))
    s.pde(lambda E, H: maxwells_equations(s, E, H))


def _local(s: Spec, name: str) -> Value:
    return s.variable(name, basis=s.cell.B, output=False)


def _inverse_by_blocks(s: Spec, L: Value) -> Value:
    """Invert a positive definite 6 by 6 matrix, by the Schur complement of its first half."""
    first = inverse(s, "L_means", L[:3, :3], is_regular=True)
    lean = s.let("L_lean", first * L[:3, 3:])
    last = inverse(s, "L_shears", L[3:, 3:] - L[3:, :3] * lean, is_regular=True)
    mixed = s.let("L_mixed", -lean * last)
    blocks = (first - mixed * lean.T).row_join(mixed).col_join(mixed.T.row_join(last))
    return s.let("L_inverse", blocks)
