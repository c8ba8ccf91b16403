"""Ports: flat pieces of the boundary, or gaps, through which waves enter and leave."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.locate import bounds
from dscgen.problem.interfaces import inner_faces
from dscgen.problem.places import Places
from dscgen.problem.selection import region_names, select
from dscgen.spec.declarations import AXES, Declarations
from dscgen.support.arrays import Floats, Integers
from dscgen.support.errors import DscgenWarning, InputError, brief, inside, require_known

_KEYS = {"mode": ("mode", "shift"), "lumped": ("direction", "impedance")}
_USUAL_IMPEDANCE = 50.0
_FLAT = 1e-4  # of the port's size: mesh files often keep only six digits
_RECTANGULAR = 0.02  # by how much a gap's second moment may miss that of a rectangle

_sizes = WeakKeyDictionary[Mesh, float]()


@dataclass(frozen=True, eq=False)
class Port:
    """On a rank's part, `faces` are those that it holds, and all else is the whole port's."""

    kind: str
    faces: Integers
    """Of a gap on inner faces, both sides."""
    is_inner: bool
    normal: Floats
    """Outward, if there is an outside."""
    area: float
    first_face: int
    """The least number that one of its faces has in the whole mesh."""
    mode: int = 1
    shift: float = 0.0
    direction: Floats | None = None
    """Of the effort in a gap. It has one entry if the effort is a scalar."""
    impedance: float = 0.0
    face_impedance: float = 0.0
    """The ratio of effort to flow that gives a gap its `impedance`."""
    power: float | None = None
    phase: float = 0.0

    def terminated(self, problem: Any) -> Any:
        """Return the problem with this port's faces absorbing."""
        values = {"impedance": self.face_impedance} if self.kind == "lumped" else {}
        return with_feed(problem, self.faces, self.is_inner, **values)


def with_feed(problem: Any, faces: Integers, is_inner: bool, **arguments: Any) -> Any:
    """Return the problem with its scheme's absorbing, feeding kind on these faces."""
    pair = problem.declarations.wave_port
    if is_inner:
        numbers = problem.mesh.communicator.gather(whole_numbers(problem.mesh, faces))
        return problem.with_interface(pair.interface, where=np.concatenate(numbers), **arguments)
    chosen = np.isin(problem.mesh.boundary_faces, faces)
    return problem.with_boundary(pair.boundary, where=chosen, **{"impedance": 1.0, **arguments})


def whole_numbers(mesh: Mesh, faces: Integers) -> Integers:
    """Return the numbers that faces of a rank's part have in the whole mesh."""
    cells, local = np.divmod(faces, 2 * mesh.dimension)
    return mesh.ownership().numbers(cells) * 2 * mesh.dimension + local


def make_port(
    mesh: Mesh,
    declared: Declarations,
    earlier: Sequence[Port],
    kind: str,
    *,
    region: Any,
    where: Any,
    power: float | None,
    phase: float,
    **options: Any,
) -> Port:
    """Check a port's description, and find its faces.

    Args:
        mesh: The problem's.
        declared: What its scheme declares.
        earlier: Its ports so far.
        kind: "mode" or "lumped".
        region: The name of a boundary or an inner surface, or a list of names.
        where: A condition on the centres of faces.
        power: In watts, that the port feeds at a single frequency.
        phase: Of that wave, in degrees.
        **options: `mode` (1 is the lowest) and `shift` (of the reference plane, inwards), or for
            a lumped port `direction` (of its field) and `impedance`.

    Raises:
        InputError: If the scheme has no ports, or the faces or a value do not fit.
    """
    if declared.wave_port is None:
        raise InputError(
            "the scheme has no ports. Its spec must name a pair of conjugate wall outputs with "
            "s.wave_port."
        )
    with inside("kind"):
        require_known("kind of port", [kind], _KEYS)
    given = {key: value for key, value in options.items() if value is not None}
    for key in sorted(given.keys() - _KEYS[kind]):
        other = next(name for name in _KEYS if name != kind)
        raise InputError(f'{key} belongs to a port of kind = "{other}". Give that, or drop {key}.')
    if region is None and where is None:
        raise InputError("choose the port's faces with region or where.")
    faces, is_inner = _faces(mesh, region, where, kind)
    if is_inner and declared.wave_port.interface is None:
        raise InputError("the scheme has no ports on inner faces: s.wave_port names no interface.")
    outline = _Outline(mesh, faces, is_inner)
    least = min(mesh.communicator.gather(int(whole_numbers(mesh, faces).min(initial=2**62))))
    values: dict[str, Any] = {
        "power": None if power is None else _number("power", power, at_least=0),
        "phase": _number("phase", phase),
    }
    if kind == "mode":
        mode = given.get("mode", 1)
        if isinstance(mode, bool) or not isinstance(mode, Integral) or mode < 1:
            raise InputError(f"mode: expected a whole number from 1, not {brief(mode)}.")
        values |= {"mode": int(mode), "shift": _number("shift", given.get("shift", 0))}
        _warn_of_long_shift(mesh, len(earlier) + 1, values["shift"], outline.size)
    else:
        is_scalar = declared.wall_outputs[declared.wave_port.effort].shape == "scalar"
        values |= _gap(outline, is_scalar, **given)
    port = Port(kind, faces, is_inner, outline.normal, outline.area, least, **values)
    _require_apart(mesh, port, earlier)
    return port


def _size_of(mesh: Mesh) -> float:
    """The diagonal of the whole mesh's bounding box."""
    if mesh.uncut not in _sizes:
        ends = bounds(part for chunk in mesh.chunks() for part in mesh.lattices(chunk))
        corners = [end for rank in mesh.communicator.gather(ends) for end in rank]
        _sizes[mesh.uncut] = float(np.linalg.norm(np.ptp(corners, axis=0)))
    return _sizes[mesh.uncut]


def _warn_of_long_shift(mesh: Mesh, number: int, shift: float, port_size: float) -> None:
    if abs(shift) > port_size and abs(shift) > (size := _size_of(mesh)):
        warnings.warn(
            f"port {number}: shift = {shift:g} is longer than the mesh, which is {size:.3g} m "
            "across. It is in metres.",
            DscgenWarning,
            stacklevel=4,
        )


def _faces(mesh: Mesh, region: Any, where: Any, kind: str) -> tuple[Integers, bool]:
    """The faces, and whether they are inner ones, as only those of a lumped port may be."""
    inner = None
    if kind == "lumped" or (region is not None and set(region_names(region)) & {*mesh.surfaces}):
        with suppress(InputError):
            inner = inner_faces(mesh, region, where=where)
    try:
        chosen = select(Places(mesh, on_boundary=True), region, where)
    except InputError as error:
        if inner is None:
            also = " No inner face matches either." if kind == "lumped" else ""
            raise InputError(f"{error}{also}") from None
        if kind != "lumped":
            raise InputError(
                "these faces lie inside the mesh, where a port must be lumped. Give "
                'kind = "lumped", or end the mesh at the port.'
            ) from None
        return inner, True
    faces = mesh.boundary_faces[slice(None) if chosen is None else chosen]
    if inner is None or kind != "lumped":
        return faces, False
    raise InputError("both inner and outer faces match. Narrow the choice to those of the gap.")


class _Outline:
    """The corners and areas of all of a port's faces, which must lie in one plane."""

    def __init__(self, mesh: Mesh, faces: Integers, is_inner: bool) -> None:
        own = faces[mesh.ownership().owns(faces // (2 * mesh.dimension))]
        parts = mesh.communicator.gather((mesh.face_points(own), mesh.face_vectors(own)))
        self.corners, vectors = map(np.concatenate, zip(*parts, strict=True))
        self.areas = np.linalg.norm(vectors, axis=1)
        signs = np.sign(vectors @ vectors[self.areas.argmax()])
        normal = (signs[:, None] * vectors).sum(axis=0)
        self.normal = normal / np.linalg.norm(normal)
        points = self.corners.reshape(-1, mesh.dimension)
        self.size = size = float(np.linalg.norm(np.ptp(points, axis=0)))
        if np.ptp(points @ self.normal) > _FLAT * size or not (is_inner or (signs > 0).all()):
            raise InputError(
                "the port's faces do not lie in one plane, facing one way. Choose a flat piece: "
                "`where` is tested at the centres of all faces, those of side walls too."
            )
        self.area = float(self.areas.sum()) / (2 if is_inner else 1)

    def length_along(self, direction: Floats) -> float:
        """The gap's length, which must be the same all across it."""
        along = self.corners @ direction
        length = float(np.ptp(along))
        centres = along.mean(axis=1) - (along.max() + along.min()) / 2
        moment = np.average(centres**2 + along.var(axis=1) / 3, weights=self.areas)
        if abs(12 * moment / length**2 - 1) > _RECTANGULAR:
            raise InputError(
                "a lumped port must be a rectangle with a side along its direction. Choose such "
                'faces, or use kind = "mode" for the end of a line.'
            )
        return length


def _gap(
    outline: _Outline, is_scalar: bool, direction: Any = None, impedance: Any = None
) -> dict[str, Any]:
    if is_scalar:
        if direction is not None:
            raise InputError("direction: this scheme's ports carry a scalar. Leave it out.")
        if impedance is None:
            raise InputError("impedance is missing. Give the effort over the whole port's flow.")
        unit, length = np.ones(1), 1.0
    elif direction is None:
        raise InputError('direction is missing. Give that of the field across the gap, as in "z".')
    else:
        with inside("direction"):
            unit = _direction(direction, outline.normal)
        length = outline.length_along(unit)
    impedance = _number("impedance", _USUAL_IMPEDANCE if impedance is None else impedance)
    if impedance <= 0:
        raise InputError(f"impedance: expected a positive number, not {impedance:g}.")
    per_square = impedance * outline.area / length**2
    return {"direction": unit, "impedance": impedance, "face_impedance": per_square}


def _direction(direction: Any, normal: Floats) -> Floats:
    axes = dict(zip(AXES, np.eye(len(normal)), strict=False))
    named = axes | {f"+{n}": v for n, v in axes.items()} | {f"-{n}": -v for n, v in axes.items()}
    try:
        vector = named[direction] if isinstance(direction, str) else np.array(direction, float)
    except (KeyError, TypeError, ValueError):
        vector = np.zeros(0)
    if vector.shape != normal.shape or not 0 < np.linalg.norm(vector) < math.inf:
        raise InputError(
            f'expected an axis such as "z" or "-x", or {len(normal)} components, for the field '
            f"across the gap, not {brief(direction)}."
        )
    vector = vector / np.linalg.norm(vector)
    if abs(vector @ normal) > 100 * _FLAT:
        raise InputError(
            "it must lie in the plane of the port's faces, whose normal is "
            f"{np.round(normal, 3) + 0}. Choose faces that run along the gap."
        )
    return vector


def _number(name: str, value: Any, at_least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name}: expected a finite number, not {brief(value)}.")
    if value < at_least:
        raise InputError(f"{name}: expected at least {at_least:g}, not {value}.")
    return float(value)


def is_same_piece(mesh: Mesh, a: Port, b: Port) -> bool:
    """Whether two ports have the same faces."""
    return mesh.communicator.all(np.array_equal(a.faces, b.faces))


def _require_apart(mesh: Mesh, port: Port, earlier: Sequence[Port]) -> None:
    for number, other in enumerate(earlier, 1):
        if not mesh.communicator.any(np.isin(port.faces, other.faces).any()):
            continue
        are_modes = port.kind == other.kind == "mode" and port.mode != other.mode
        if not (is_same_piece(mesh, port, other) and are_modes):
            raise InputError(
                f"it shares faces with port {number}. Only different modes of one and the same "
                "cross-section may do that."
            )
