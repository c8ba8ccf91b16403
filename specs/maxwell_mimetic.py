from _electromagnetics import SPEED_OF_LIGHT, maxwells_equations
from _links import inverse
from sympy import Matrix, eye, re

from dscgen.spec import Eq, Face, Spec, Value, delayed, new, scheme, total


@scheme(extends="maxwell")
def maxwell_mimetic(s: Spec) -> None:
    """`maxwell` with a node that converges on rough cells and keeps its step on long ones."""
    cell, faces = s.cell, s.cell.faces

    # A link has its face's impedance. Channels are scaled by its root, so faces still only swap.
    s.override("scaled_links", 1)

    # The node has six modes: three uniform fields, taken along each face's own edges, and three
    # shears. What a uniform field stores in them is then exact on any cell.
    def modes(f: Face) -> Value:
        shears = Matrix(3, 3, lambda t, h: f.sign * (len({f.axis, t, h}) == 3))
        uniform = f.edges * cell.B_inverse
        return s.let(f"modes{f.index}", s["inverse_root"](f) * uniform.row_join(shears))

    r = [modes(f) for f in faces]
    L = s.let("L", total(r[f].T * r[f] for f in faces))
    for f in faces:
        along_edges = (f.edges * cell.B_inverse).T
        for law in ("ampere", "faraday"):
            s.deflect(law, (eye(3) - along_edges) * s[f"{law}_drive"](f))

    moment = cell.B.T * Matrix([(f.vector - f.opposite.vector).T for f in faces[1::2]]) / 2
    excess = s.let("excess", (moment + moment.T) / (2 * cell.volume) - eye(3))
    # The root of 1 + excess, on both sides of a material, keeps it symmetric and positive.
    shape = s.let("shape", eye(3) + excess / 2 - excess**2 / 8 + excess**3 / 16)
    s.override("to_flux", cell.volume * cell.B_inverse.T)
    s.override("filling", 1)

    def wave(f: Face) -> Value:
        return s["node_voltage"](f) + s["node_current"](f)

    def shear(name: str) -> Value:
        w = s.per_axis(name, tangential=True)
        s.node([Eq(w(m)[new][t], w(t)[new][m]) for m in range(3) for t in range(m)])
        return Matrix([w(m)[new][t] + w(t)[new][m] for m, t in ((1, 2), (0, 2), (0, 1))]) / 2

    def half(name: str, law: str, X: Value, material: Value, drives: Value) -> tuple[Value, Value]:
        """Return the modes' amplitudes, and the condition that only three stubs draw current."""
        C = s[f"C_{name}"]
        in_cell = shape * material * shape * cell.B_inverse / (SPEED_OF_LIGHT * s.tau)
        s.override(f"C_{name}", s["to_flux"] * in_cell)
        stub = 2 * C.applyfunc(re) - L[:3, :3]
        s.limit_step(stub)
        lean = s.let(f"lean_{name}", inverse(s, f"stub_{name}", stub) * L[:3, 3:])
        w = shear(f"shear_{name}")
        s.deflect(law, C * lean * (w - delayed(w)))
        amplitudes = (X[new] + lean * w).col_join(w)
        drawn = drives - L * amplitudes
        return amplitudes, Eq(drawn[3:, :] + lean.T * drawn[:3, :], 0)

    electric_drives = total(r[f].T * wave(f) for f in faces)
    magnetic_drives = total(r[f].T * wave(f).cross(f.outward) for f in faces)
    electric, electric_stubs = half("e", "ampere", s["E"], s["eps_r"], electric_drives)
    magnetic, magnetic_stubs = half("m", "faraday", s["H"], s["mu_r"], magnetic_drives)

    # The links' voltages are the electric modes, and what the magnetic ones leave of the waves.
    uniform = s.variable("magnetic_voltage", basis=cell.B, output=False)
    left = uniform[new].col_join(shear("magnetic_shear_voltage"))
    voltages = [
        Eq(s["node_voltage"](f), r[f] * electric + f.outward.cross(r[f] * left)) for f in faces
    ]
    balance = Eq(L * (magnetic + left), magnetic_drives)
    for name in (f"{parity}{axis}" for parity in ("even", "odd") for axis in range(3)):
        s.node(name=name, replace=True)
    s.node(voltages, balance, electric_stubs, magnetic_stubs)
    s.pde(lambda E, H: maxwells_equations(s, E, H))
