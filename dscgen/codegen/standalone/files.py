"""From a scheme to its source and header."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from dscgen.codegen.emit.render import C_TYPES, render
from dscgen.codegen.plan.plan import Plan
from dscgen.codegen.standalone.bodies import bodies, distinct_links
from dscgen.codegen.standalone.changing import derive_with_changes
from dscgen.codegen.standalone.layers import layer_tables
from dscgen.codegen.standalone.loops import plan_of, wall_loop
from dscgen.codegen.standalone.names import CNames, comment, initialiser, string
from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.graph import iterates, variables
from dscgen.ir.rotation import Signed
from dscgen.mesh.geometry import vtk_order
from dscgen.mesh.topology import meeting_corners
from dscgen.spec.loading import load_scheme
from dscgen.spec.schemes import Scheme, with_layers
from dscgen.support.cell import face_corners, old_corners, views
from dscgen.support.errors import InputError, require_known, unknown_name


class StandaloneKernel(NamedTuple):
    """A kernel for C programs."""

    files: dict[str, str]
    """The text of the header and then of the source, by file name."""
    names: CNames


def generate(
    scheme: str | PathLike[str] | Scheme,
    directory: str | PathLike[str],
    dimension: int | None = None,
    form: str | None = None,
    precision: str = "float64",
    *,
    layers: Iterable[str] = (),
) -> list[Path]:
    """Write a scheme's kernel for C programs, such as `heat_3d.h` and `heat_3d.c`.

    Args:
        scheme: A scheme, the name of a shipped one, or the path of a spec file.
        directory: Where to write. It is made if need be.
        dimension: 2 or 3; by default, each that the scheme has.
        form: `scattering` or `total`; by default, the scheme's own.
        precision: `float64` or `float32`. Names then end in `_f32`, so a program can link both.
        layers: The boundary kinds to include of those that claim cells, such as `pml`. Every
            cell pays for their state.

    Returns:
        The paths written, each header before its source.

    Raises:
        InputError: If an option is unknown, or the files cannot be written.
        SpecError: If the scheme's maps cannot be derived.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in generate("tlm_shunt", folder)]
        ['tlm_shunt_2d.h', 'tlm_shunt_2d.c']
    """
    if precision not in C_TYPES:
        raise InputError(unknown_name("precision", str(precision), C_TYPES))
    scheme, layers = load_scheme(scheme), (layers,) if isinstance(layers, str) else tuple(layers)
    files: dict[Path, str] = {}
    for each in scheme.dimensions if dimension is None else (dimension,):
        require_known("layer", layers, scheme.declarations(each).layers)
        for name, text in kernel_of(
            with_layers(scheme, layers), each, form, precision
        ).files.items():
            files[Path(directory, name)] = text
    try:
        Path(directory).mkdir(parents=True, exist_ok=True)
        for path, text in files.items():
            path.write_bytes(text.encode("ascii"))
    except OSError as error:
        cause = f"{error.filename or directory}: {error.strerror}"
        raise InputError(f"cannot write {cause}. Choose another directory.") from None
    return list(files)


def kernel_of(scheme: Scheme, dimension: int, form: str | None, precision: str) -> StandaloneKernel:
    """Generate the kernel of one dimension. `generate` explains the arguments."""
    declared = scheme.declarations(dimension)
    derived = derive_with_changes(scheme, dimension, form)
    plan, walls = plan_of(derived, precision), wall_loop(derived)
    names = CNames(scheme.name, declared, precision, derived)
    loops = [plan.reflection, walls, *plan.links]
    read_by_links = {var.name for var in variables(plan.cell_constants.values)}
    stepped = [*plan.observed.values(), *(x for loop in loops for x in loop.results.values())]
    values = {
        "scheme": scheme,
        "declared": declared,
        "dimension": dimension,
        "precision": precision,
        "real": C_TYPES[precision],
        "derived": derived,
        "cycle": derived.cycle,
        "plan": plan,
        "walls": walls,
        "clock_count": max(len(loop.clock) for loop in loops),
        "has_newton": iterates(stepped),
        "links_use_sources": any(member.key in read_by_links for member in names.sources),
        "names": names,
        "layers": layer_tables(declared, names),
        "p": names.prefix,
        "P": names.prefix.upper(),
        "tables": _tables(derived.cycle, plan),
        "bodies": bodies(derived, plan, walls, names, C_TYPES[precision]),
        "comment": comment,
        "string": string,
        "initialiser": initialiser,
    }
    files = {f"{names.prefix}.{x}": render(f"standalone/kernel.{x}.j2", **values) for x in "hc"}
    return StandaloneKernel(files, names)


def _tables(cycle: Cycle, plan: Plan) -> dict[str, Any]:
    def from_one(positions: Iterable[Signed]) -> list[int]:
        return [sign * (position + 1) for position, sign in positions]

    dimension, constants = cycle.dimension, plan.cell_constants
    viewed, facing = meeting_corners(dimension)
    return {
        "from_vtk": vtk_order(dimension),
        "face_corners": face_corners(dimension),
        "viewed_face": viewed,
        "facing_face": facing,
        "viewed_cell": old_corners(dimension)[views(dimension)],
        "link_loop": [distinct_links(plan).index(loop) for loop in plan.links],
        "oriented_message": [from_one(each.messages) or [0] for each in cycle.orientations],
        "viewed_cell_constants": [
            [from_one(constants.of_rotation[rotation]) for rotation in rotations]
            for rotations in (views(dimension) if constants.values else ())
        ],
    }
