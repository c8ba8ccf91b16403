"""How the plane waves of a linear scheme move and decay, beside those of its limit."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from sympy import Eq, Expr

from dscgen.ir.rational import TooLong
from dscgen.ir.variables import Role, Var
from dscgen.mesh import box_mesh
from dscgen.spec.declarations import AXES
from dscgen.spec.loading import load_scheme
from dscgen.spec.schemes import Scheme
from dscgen.support.arrays import Array, Floats
from dscgen.support.errors import InputError, RunError, unknown_name
from dscgen.verify.consistency.coefficients import Undecided
from dscgen.verify.consistency.formulas import determinant, with_short_numbers
from dscgen.verify.consistency.limit import limit_of
from dscgen.verify.consistency.plane_waves import (
    FREQUENCY,
    SAMPLES,
    WAVE_VECTOR,
    PlaneWaves,
    factors_of,
)
from dscgen.verify.consistency.subject import Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEAD = 1e-3  # a mode that a step shrinks this much is gone at once
_UNDAMPED = 0.99  # a mode that keeps this much per step rings
_LONGEST_SHOWN = 400  # characters of a relation that a line of text is worth


@dataclass(frozen=True)
class Branches:
    """The waves along one direction, out to the shortest that the mesh holds.

    Attributes:
        direction: Such as `(1, 1, 0)`. The wave vector is `phases / h` times it.
        phases: `[wave]`: from near 0 to pi.
        factors: `[wave, branch]`: `exp(j omega tau)`, the change over a step.
        exact: The same of the differential equations.
        spurious: `[wave, branch]`: whether the branch has no exact counterpart, or has turned
            back to frequencies that longer waves have.
    """

    direction: tuple[int, ...]
    phases: Floats
    factors: Array
    exact: Array
    spurious: Array


@dataclass(frozen=True, repr=False)
class Dispersion:
    """The dispersion of a linear scheme on equal cubes, for waves `exp(j (omega t - k . x))`.

    Attributes:
        scheme: The scheme's name.
        relation: Between `omega` and `k_x`, `k_y`, `k_z`. It holds `h`, `tau` and the parameters
            if the scheme is small, and otherwise their `values`.
        exact: The relation of the differential equations, if they could be derived.
        values: Of `h`, `tau` and the parameters, for the branches.
        branches: Along an axis, a face's diagonal and a cube's diagonal.
    """

    scheme: str
    relation: Eq
    exact: Eq | None
    values: dict[str, Any]
    branches: tuple[Branches, ...]

    @property
    def spurious(self) -> list[str]:
        """Descriptions of the spurious waves that do not die out."""
        found, last = [], self.branches[-1]
        ringing = last.spurious & (abs(last.factors) > _UNDAMPED)
        for angle in np.unique(np.round(abs(np.angle(last.factors[0, ringing[0]])) / np.pi, 1)):
            kinds = {0: "are static", 1: "alternate from step to step"}
            kind = kinds.get(angle, f"ring at omega tau = {angle:g} pi")
            found.append(f"a branch whose long waves {kind}")
        for ray in self.branches:
            turned = ray.spurious[-1] & ~ray.spurious[0] & (abs(ray.factors[-1]) > _UNDAMPED)
            if turned.any() and abs(np.angle(ray.factors[-1, turned])).min() < np.pi / SAMPLES:
                corner = ", ".join("pi" if x else "0" for x in ray.direction)
                found.append(f"waves near k h = ({corner}), which ring at low frequencies")
        return found

    def draw(self, target: str | PathLike[str] | None = None) -> Figure:
        """Draw the frequency and the change of amplitude of every branch.

        Args:
            target: A picture file to write, in the format of its suffix.

        Returns:
            The figure.

        Raises:
            InputError: If the file cannot be written.
        """
        from matplotlib.figure import Figure
        from matplotlib.lines import Line2D

        figure = Figure((1 + 3.2 * len(self.branches), 5.4), dpi=130, layout="constrained")
        grid = figure.subplots(
            2, len(self.branches), sharex=True, sharey="row", height_ratios=[2, 1]
        )
        styles: dict[str, dict[str, Any]] = {
            "differential equations": {"color": "0.35", "linestyle": "--", "linewidth": 1},
            "scheme": {"color": "tab:blue", "linewidth": 2, "zorder": 3},
            "spurious": {"color": "tab:red", "linewidth": 2},
        }
        for (above, below), ray in zip(grid.T, self.branches, strict=True):
            alive = np.where(abs(ray.factors) > _DEAD, ray.factors, np.nan)
            joined = (
                ray.spurious | np.roll(ray.spurious, -1, axis=0) & (ray.phases < np.pi)[:, None]
            )
            curves = (
                ray.exact,
                np.where(ray.spurious, np.nan, alive),
                np.where(joined, alive, np.nan),
            )
            for factors, style in zip(curves, styles.values(), strict=True):
                above.plot(ray.phases / np.pi, abs(np.angle(factors)) / np.pi, **style)
                below.plot(ray.phases / np.pi, abs(factors), **style)
            above.set(title=f"along {ray.direction}", xlim=(0, 1), ylim=(-0.03, 1.03))
            below.set(xlabel=r"$k_x h / \pi$", ylim=(-0.05, 1.05 * max(1, abs(ray.factors).max())))
        grid[0, 0].set_ylabel(r"frequency, $|\mathrm{Re}\,\omega|\,\tau / \pi$")
        grid[1, 0].set_ylabel("amplitude after a step")
        handles = [Line2D([], [], label=label, **style) for label, style in styles.items()]
        figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
        figure.suptitle(f"{self.scheme}: {self._listed()}", parse_math=False, wrap=True, size=10)
        if target is not None:
            try:
                figure.savefig(target)
            except (OSError, ValueError) as error:
                raise InputError(f"{target}: cannot write the picture: {error}") from None
        return figure

    def __repr__(self) -> str:
        def shown(relation: Eq) -> str:
            text = " = ".join(sympy.sstr(_rounded(x), full_prec=False) for x in relation.args)
            return text if len(text) <= _LONGEST_SHOWN else "(long: --json has it)"

        lines = [
            "dispersion of waves exp(j (omega t - k . x)):",
            f"    scheme: {shown(self.relation)}",
        ]
        lines += [f"    limit:  {shown(self.exact)}"] if self.exact is not None else []
        lines.append(f"with {self._listed()}:")
        lines += [f"    spurious: {x}" for x in self.spurious] or ["    no spurious wave rings"]
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        return f"$${sympy.latex(_rounded(self.relation))}$$"

    def _listed(self) -> str:
        return ", ".join(f"{name} = {x:.4g}" for name, x in self.values.items() if x)


def dispersion(
    scheme: Scheme | str | PathLike[str], dimension: int | None = None, /, **values: float
) -> Dispersion:
    """Find the dispersion relation of a linear scheme, and all its branches.

    Args:
        scheme: A scheme, a shipped one's name, or a spec file.
        dimension: That of the cells. By default, the highest that the scheme is written for.
        **values: Numbers for `h`, `tau` and parameters, or components such as `velocity_x`. By
            default `h` is 1, `tau` is the step that a run would take, and a parameter has its
            default or is 1.

    Returns:
        The relation and the branches, which it can `draw`.

    Raises:
        InputError: If the scheme is not linear, or a name is unknown.

    Examples:
        >>> dispersion("tlm_shunt").spurious[0]
        'a branch whose long waves are static'
    """
    scheme = load_scheme(scheme)
    subject = Subject(scheme, dimension or max(scheme.dimensions))
    if not subject.lattice.is_linear:
        raise InputError(f"{scheme.name} is not linear, so plane waves do not solve it.")
    with np.errstate(all="ignore"):
        waves = PlaneWaves(subject, _values(scheme, subject, values))
        relation = waves.relation()
        named = {x.name for x in relation.free_symbols}
        exact = _exact_relation(subject, {k: x for k, x in waves.values.items() if k not in named})
        size = subject.dimension
        rays = (waves.along(tuple(int(m <= n) for m in range(size)), exact) for n in range(size))
        branches = tuple(_classified(*ray) for ray in rays)
    shown = None if exact is None else Eq(with_short_numbers(exact), 0, evaluate=False)
    return Dispersion(scheme.name, relation, shown, waves.values, branches)


def _values(scheme: Scheme, subject: Subject, given: dict[str, float]) -> dict[str, Any]:
    from dscgen.problem.problem import Problem
    from dscgen.stability.choice import choose_step

    size, values, materials = subject.dimension, {"h": given.get("h", 1.0)}, {}
    for name, quantity in subject.definition.parameters.items():
        plain = max(1, quantity.at_least or 0, 2 * (quantity.above or 0))
        if quantity.at_most is not None and plain >= quantity.at_most:  # a bound may be singular
            low = quantity.at_least if quantity.above is None else quantity.above
            plain = ((quantity.at_most - 1 if low is None else low) + quantity.at_most) / 2
        defaults = quantity.defaults(size) or [plain] * size
        if quantity.shape == "vector":
            parts = {f"{name}_{axis}": x for axis, x in zip(AXES, defaults, strict=False)}
        else:
            parts = {name: defaults[0]}
        parts = {part: given.get(part, x) for part, x in parts.items()}
        materials[name] = list(parts.values()) if quantity.shape == "vector" else parts[name]
        if name in subject.lattice.parameter_names and not quantity.is_source:
            values |= parts
    for name in given.keys() - {*values, "tau"}:
        raise InputError(unknown_name("value", name, [*values, "tau"]))
    for name, value in given.items():
        if not np.isfinite(value) or (name in ("h", "tau") and value <= 0):
            raise InputError(
                f"{name} cannot be {value}. Give a finite number, and h and tau above 0."
            )
    if "tau" in given and subject.lattice.time_step is not None:
        raise InputError(f"{scheme.name} fixes its own step. Leave out tau.")
    if "tau" in given:
        return values | {"tau": given["tau"]}
    mesh = box_mesh([4] * size, [4 * values["h"]] * size)
    for axis in AXES[:size]:
        mesh = mesh.with_periodic(f"{axis}min", f"{axis}max")
    problem = Problem(scheme, mesh)
    problem = problem.with_material(**materials) if materials else problem
    try:
        with warnings.catch_warnings(action="ignore"):  # the picture shows any growth
            return values | {"tau": choose_step(problem, force=True).time_step}
    except (RunError, InputError):  # as for a scheme that no step keeps stable, or these cells
        return values | {"tau": subject.size(Var(Role.STEP))}


def _exact_relation(subject: Subject, values: dict[str, Any]) -> Expr | None:
    """Those parameters are left out that are zero in `values`."""
    rates = [-sympy.I * k for k in WAVE_VECTOR[: subject.dimension]] + [sympy.I * FREQUENCY]
    try:
        limit = limit_of(subject)
        matrix = limit.jets.plane_wave(limit.residuals, rates)
        if limit.fault or not matrix.is_square:
            return None
        zeros = {x: 0 for x in matrix.free_symbols if values.get(x.name) == 0}
        polynomial = determinant(matrix.xreplace(zeros))
    except (Undecided, TooLong):
        return None
    return sympy.Mul(*(_monic(x, n) for x, n in factors_of(polynomial) if x.has(FREQUENCY)))


def _monic(polynomial: Expr, power: int) -> Expr:
    number, rest = sympy.LC(polynomial, FREQUENCY).as_coeff_Mul()
    is_odd = polynomial.has(sympy.I) and sympy.degree(polynomial, FREQUENCY) % 2 == 1
    if is_odd != (sympy.I in sympy.Mul.make_args(rest)):  # it is to lead as (j omega)^n does
        number *= -sympy.I if is_odd else sympy.I
    return sympy.expand_mul(polynomial / number) ** power


def _classified(
    direction: tuple[int, ...], phases: Floats, factors: Array, exact: Array
) -> Branches:
    from scipy.optimize import linear_sum_assignment

    spurious = np.full(factors.shape, bool(exact.size))
    for branch in linear_sum_assignment(abs(exact[0, :, None] - factors[0]))[1]:
        frequency = abs(np.angle(factors[:, branch]))
        wanted = abs(np.angle(exact[:2, abs(exact[0] - factors[0, branch]).argmin()]))
        turned = frequency < np.maximum.accumulate(frequency) - 1e-6
        spurious[:, branch] = turned & (wanted[1] > wanted[0] + 1e-6)
    return Branches(direction, phases, factors, exact, spurious)


def _rounded(expression: Any) -> Any:
    return expression.xreplace({x: sympy.Float(x, 7) for x in expression.atoms(sympy.Float)})
