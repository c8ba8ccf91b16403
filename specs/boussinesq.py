from _gradients import Gradients

from dscgen.spec import Eq, Face, Spec, Value, delayed, given, new, old, scheme, total


@scheme
def boussinesq(s: Spec) -> None:
    """Buoyant viscous flow with heat transfer, by artificial compressibility."""
    cell, faces, tau, grad = s.cell, s.cell.faces, s.tau, Gradients(s)
    v, p, T = s.field("v", "vector"), s.field("p"), s.field("T")
    rho, mu = s.parameter("density", above=0), s.parameter("viscosity", above=0)
    k, c = s.parameter("conductivity", above=0), s.parameter("heat_capacity", above=0)
    beta, T0 = s.parameter("expansion"), s.parameter("reference_temperature", default=0)
    g = s.parameter("gravity", "vector", default=[0] * (cell.dimension - 1) + [-9.80665])
    speed = s.parameter("sound_speed", above=0)  # artificial: a few times the fastest flow
    force, power = s.source("force", "vector"), s.source("power")
    Q = s.field("Q", output=False)  # the volume that leaves per time, by a face and in all
    push = s.variable("push", "vector", output=False)  # the forces per volume but the pressure's

    def body_force(T: Value) -> Value:
        return force - rho * beta * (T - T0) * g

    @s.per_face
    def J(f: Face) -> Value:
        return k * grad.across(T, f)

    @s.per_face
    def drag(f: Face) -> Value:
        return mu * grad.across(v, f)

    @s.per_face
    def rise(f: Face) -> Value:
        return grad.across(p, f)

    def gain(u: Value, capacity: Value, diffusing: Value) -> Value:
        """Per volume. Advection takes the rule of Adams and Bashforth, since Euler's would grow."""
        carried = capacity * total(Q.p(f)[new] * (u.n[old] - u.p(f)[new]) for f in faces)
        return (total(map(diffusing, faces)) + (3 * carried - delayed(carried)) / 2) / cell.volume

    s.node(Eq(c * (T.n[new] - T.n[old]) / tau, gain(T, c, J) + power), name="energy")
    s.node(Eq(push[new], gain(v, rho, drag) + body_force(T.n[new])), name="forces")
    s.node(Eq(rho * (v.n[new] - v.n[old]) / tau, push[new] - grad.in_cell(p, new)), name="momentum")
    s.start(push[new], body_force(T.n[new]))
    s.node(Eq(Q.n[new], sum(Q.p(f)[new] for f in faces)))
    s.node(Eq((p.n[new] - p.n[old]) / tau, -rho * speed**2 * Q.n[new] / cell.volume), name="mass")

    def flow(f: Face, sides: list[Face]) -> Value:
        """That of the new step, foreseen from the face's own pressure gradient (Rhie and Chow)."""
        pushed = total(side.of(push[old] / rho) for side in sides).dot(f.vector) / len(sides)
        return Eq(Q.p(f)[new], v.p(f)[new].dot(f.vector) + tau * (pushed - rise(f) / f.of(rho)))

    @s.port
    def continuity(a: Face, b: Face) -> Value:
        same = [Eq(u.p(a)[new], u.p(b)[new]) for u in (v, p, T)]
        balanced = [Eq(flux(a) + flux(b), 0) for flux in (J, drag)]
        return [same, balanced, flow(a, [a, b]), flow(b, [a, b]), Eq(Q.p(a)[new], -Q.p(b)[new])]

    s.wall_output("heat_flux", lambda f: J(f) / f.area)
    s.wall_output("outflow", lambda f: Q.p(f)[new] / f.area)
    s.pde(
        lambda v, p, T: [
            Eq(rho * (s.dt(v) + s.grad(v) * v), s.div(mu * s.grad(v)) - s.grad(p) + body_force(T)),
            Eq(s.dt(p), -rho * speed**2 * s.div(v)),
            Eq(c * (s.dt(T) + v.dot(s.grad(T))), s.div(k * s.grad(T)) + power),
        ]
    )

    def closed(f: Face, velocity: Value) -> Value:
        """The fluid has this velocity, and the pressure bears its weight."""
        held = Eq(rise(f), body_force(T.p(f)[new]).dot(f.vector))
        return [Eq(v.p(f)[new], velocity), Eq(Q.p(f)[new], velocity.dot(f.vector)), held]

    @s.boundary(velocity=given("vector"))
    def wall(f: Face, velocity: Value = 0, heat_flux: Value = 0) -> Value:
        """Without slip, and adiabatic unless heat is fed in."""
        return [closed(f, velocity), Eq(J(f), heat_flux * f.area)]

    @s.boundary(velocity=given("vector"))
    def temperature(f: Face, value: Value, velocity: Value = 0) -> Value:
        """A wall at this temperature or, with a velocity across it, an inlet."""
        return [closed(f, velocity), Eq(T.p(f)[new], value)]

    @s.boundary
    def outlet(f: Face, pressure: Value = 0) -> Value:
        return [Eq(p.p(f)[new], pressure), Eq(drag(f), 0), Eq(J(f), 0), flow(f, [f])]
