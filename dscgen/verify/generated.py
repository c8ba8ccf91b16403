"""The C that `generate` writes against the interpreter, used through its header alone."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from dscgen.codegen.jit.library import Library, load_plain
from dscgen.codegen.jit.toolchain import find_toolchain
from dscgen.codegen.standalone.files import StandaloneKernel
from dscgen.codegen.standalone.names import Member
from dscgen.mesh.geometry import vtk_order
from dscgen.problem.problem import Problem
from dscgen.support.arrays import Array, Integers
from dscgen.support.cell import face_corners
from dscgen.verify.kernel import KernelComparison, Seen, advanced
from dscgen.verify.report import Finding

_PREPROCESSED = re.compile(r"(?ms)^#ifdef __cplusplus.*?^#endif|^#.*?$")
_ALL = -1
_SHIFT_DIGITS = 6  # of the mesh's extent, to which periodic shifts count as the same


class Refused(Exception):
    """A call of the generated C returned an error."""


def compiled(kernel: StandaloneKernel, optimised: bool) -> Library:
    """Compile the two files as one. Without optimisation that takes a tenth of the time."""
    (name, header), (_, source) = kernel.files.items()
    toolchain = find_toolchain()
    if not optimised:
        toolchain = replace(toolchain, flags=(*toolchain.flags, "-O0"))
    whole = source.replace(f'#include "{name}"', header)
    return load_plain(whole, _PREPROCESSED.sub("", header), toolchain)


def generated_findings(
    comparison: KernelComparison, kernel: StandaloneKernel, library: Library
) -> list[Finding]:
    """Compare all outputs after each step, up to the first that fails."""
    reference, findings = comparison.simulation("interpreter"), list[Finding]()
    try:
        program = _Program(kernel, library, reference.problem, reference.time_step)
        while reference.steps < comparison.steps and not comparison.fails(findings):
            findings += comparison.compared(
                program.stepped(reference.wall_delay), advanced(reference, 1)
            )
    except Refused as refusal:
        findings.append(Finding(np.inf, f"the generated C: {refusal}", step=reference.steps))
    return findings


class _Program:
    """Does what a C program would do to run the problem."""

    def __init__(
        self, kernel: StandaloneKernel, library: Library, problem: Problem, time_step: float
    ) -> None:
        self._names, self._ffi, self._lib = kernel.names, library.ffi, library.lib
        self._problem, self._time_step, self._steps = problem, time_step, 0
        self._create()
        self._cells = np.arange(problem.mesh.n_cells)
        self._values = problem.cell_values()
        start = problem.initial_values()
        for member in self._names.fields:
            self._set("set_initial", member, self._cells, start[member.name])
        constants = {kind: getattr(self._lib, name) for name, kind in self._names.kinds.items()}
        for wall in problem.walls:
            for number in problem.mesh.boundary_faces.searchsorted(wall.faces):
                self._call("set_boundary", self._handle, constants[wall.kind], number)
        self._set_inputs(time_step / 2, only_changing=False)
        self._call("set_up", self._handle, time_step)

    def stepped(self, wall_delay: float) -> Seen:
        """Make a step, and read all outputs. Those on walls hold `wall_delay` later."""
        self._set_inputs((self._steps + 0.5) * self._time_step)
        self._call("step", self._handle, 1)
        self._steps += 1
        mesh, arrays = self._problem.mesh, dict[tuple[str, str], Array]()
        for kind, members, count in (
            ("output", self._names.outputs, mesh.n_cells),
            ("wall output", self._names.wall_outputs, len(mesh.boundary_faces)),
        ):
            if kind == "wall output":
                self._set_inputs(self._steps * self._time_step + wall_delay)
            for member in members if count else ():
                values = np.empty(count)
                constant, buffer = getattr(self._lib, member.identifier), self._buffer(values)
                self._call(f"get_{kind.replace(' ', '_')}", self._handle, constant, _ALL, buffer)
                shape = len(member.quantity.components(mesh.dimension)), count
                whole = arrays.setdefault((kind, member.quantity.name), np.zeros(shape, complex))
                whole[member.position] += values * (1j if member.is_imaginary else 1)
        return Seen(self._steps, arrays)

    def _create(self) -> None:
        mesh = self._problem.mesh
        points, cells = mesh.uncut.points_and_cells()
        handle = self._ffi.new(f"{self._names.prefix} **")
        self._call(
            "create", handle, len(points), self._buffer(points), len(cells), self._buffer(cells)
        )
        self._handle = self._ffi.gc(handle[0], getattr(self._lib, f"{self._names.prefix}_destroy"))
        joins = mesh.uncut.joins
        if len(joins.faces):
            first = joins.faces < joins.partners
            shifts = mesh.face_centres(joins.partners[first]) - mesh.face_centres(
                joins.faces[first]
            )
            keys = np.round(shifts / np.ptp(points), _SHIFT_DIGITS)
            keys *= np.sign(keys[np.arange(len(keys)), abs(keys).argmax(axis=1)])[:, None]
            for at in np.unique(keys + 0.0, axis=0, return_index=True)[1]:
                self._call("set_periodic", self._handle, self._buffer(shifts[at]))
        if len(cut := mesh.cuts.faces[mesh.cuts.faces < mesh.cuts.partners]):
            owners, faces = np.divmod(cut, 2 * mesh.dimension)
            corners = np.argsort(vtk_order(mesh.dimension))[face_corners(mesh.dimension)[faces]]
            self._call("cut", self._handle, len(cut), self._buffer(cells[owners[:, None], corners]))

    def _set_inputs(self, time: float, only_changing: bool = True) -> None:
        problem, kinds = self._problem, list(self._names.kinds.values())
        groups = [
            ("set_parameter", self._names.parameters, self._cells, problem.laws, self._values)
        ]
        for wall in problem.walls:
            members = [m for m in self._names.arguments if m.kind == kinds.index(wall.kind)]
            places = problem.mesh.boundary_faces.searchsorted(wall.faces)
            groups.append(("set_argument", members, places, wall.laws, wall.values))
        for function, members, places, laws, values in groups:
            for member in _given(members, [*laws, *values]):
                if member.name in laws:
                    names, law = _function(laws[member.name])
                    value = law(*(time if name == "t" else values[name] for name in names))
                    self._set(function, member, places, value)
                elif not only_changing:
                    self._set(function, member, places, values[member.name])

    def _set(self, function: str, member: Member, places: Integers, values: Any) -> None:
        parts = np.broadcast_to((np.imag if member.is_imaginary else np.real)(values), len(places))
        constant = getattr(self._lib, member.identifier)
        for place, value in zip(places.tolist(), parts.tolist(), strict=True):
            self._call(function, self._handle, constant, place, value)

    def _buffer(self, values: Array) -> Any:
        is_whole = np.issubdtype(values.dtype, np.integer)
        array = np.ascontiguousarray(values, np.int64 if is_whole else np.float64)
        return self._ffi.from_buffer("int64_t[]" if is_whole else "double[]", array)

    def _call(self, name: str, *arguments: Any) -> None:
        if getattr(self._lib, f"{self._names.prefix}_{name}")(*arguments):
            message = getattr(self._lib, f"{self._names.prefix}_message")()
            raise Refused(f"{name}: {self._ffi.string(message).decode()}")


@lru_cache(64)
def _function(law: sympy.Expr) -> tuple[list[str], Callable[..., Any]]:
    symbols = list(law.free_symbols)
    return [symbol.name for symbol in symbols], sympy.lambdify(symbols, law, dummify=True)


def _given(members: Iterable[Member], names: Sequence[str]) -> list[Member]:
    return [m for m in members if m.name in names and not m.quantity.is_optional]
