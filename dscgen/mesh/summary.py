"""What a mesh holds and how good it is."""

from typing import Any

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.mesh.box import Box
from dscgen.mesh.geometry import place
from dscgen.mesh.locate import bounds
from dscgen.mesh.quality import Quality, quality_of
from dscgen.mesh.topology import index_type

# How each measure is shown, and whether its worst value is its lowest.
_MEASURES = {
    "scaled_jacobian": ("scaled Jacobian", True),
    "aspect_ratio": ("aspect ratio", False),
    "non_orthogonality": ("non-orthogonality (deg)", False),
    "thickness": ("thickness", True),
}


def describe(mesh: Mesh) -> dict[str, Any]:
    """Sums up a mesh's size, extent, groups and quality.

    Args:
        mesh: A whole mesh.

    Returns:
        Plain values that JSON can hold. `regions`, `boundaries` and `surfaces` map names to
        counts. Each measure under `quality` has its `mean`, its `worst` value, and the `cell`
        that has it with its centre, `at`.

    Examples:
        >>> from dscgen import box_mesh
        >>> describe(box_mesh([4, 2], [1.0, 1.0]))["quality"]["aspect_ratio"]["worst"]
        2.0
    """
    low, high = bounds(part for chunk in mesh.chunks() for part in mesh.lattices(chunk))
    named = np.concatenate([np.empty(0, dtype=np.int64), *mesh.boundaries.values()])
    return {
        "cells": mesh.n_cells,
        "dimension": mesh.dimension,
        "axisymmetric": mesh.axisymmetric,
        "volume": float(sum(mesh.volumes(chunk).sum() for chunk in mesh.chunks())),
        "points": mesh.n_points,
        "extent": {"min": low.tolist(), "max": high.tolist()},
        "bodies": _count_bodies(mesh),
        "regions": {name: len(cells) for name, cells in mesh.regions.items()},
        "boundaries": {name: len(faces) for name, faces in mesh.boundaries.items()},
        "surfaces": {name: len(faces) // 2 for name, faces in mesh.surfaces.items()},
        "boundary_faces": len(mesh.boundary_faces),
        "unnamed_faces": len(mesh.boundary_faces) - len(np.unique(named)),
        "quality": _quality(mesh),
        "notes": list(mesh.notes),
    }


def report(description: dict[str, Any]) -> str:
    """A description as a table for people, without its notes."""
    is_solid, extent = description["dimension"] == 3, description["extent"]
    bodies = description["bodies"]
    size = f"{description['cells']:,} {'hexahedra' if is_solid else 'quadrilaterals'}"
    size += f" on {description['points']:,} points"
    rows = [
        ("cells", size + (f", in {bodies} separate bodies" if bodies > 1 else "")),
        (
            "volume" if is_solid or description["axisymmetric"] else "area",
            f"{description['volume']:.10g}",
        ),
        ("extent", f"{place(extent['min'])} to {place(extent['max'])}"),
    ]
    unnamed = {"(in none)": description["unnamed_faces"]} if description["unnamed_faces"] else {}
    for title, unit, more in (("regions", "cell", {}), ("boundaries", "face", unnamed)):
        rows.append((title, "" if description[title] else "none"))
        for name, count in (description[title] | more).items():
            rows.append((f"  {name}", f"{count:,} {unit}{'s' * (count != 1)}"))
    if description["surfaces"]:
        rows.append(("inner surfaces", ""))
        for name, count in description["surfaces"].items():
            rows.append((f"  {name}", f"{count:,} face{'s' * (count != 1)}"))
    rows.append(("quality", f"{'mean':<11}worst"))
    for name, found in description["quality"].items():
        values = f"{found['mean']:<11.4g}{found['worst']:<11.4g}"
        where = f"cell {found['cell']} at {place(found['at'])}"
        rows.append((f"  {_MEASURES[name][0]}", values + where))
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(f"{label:<{width}}{text}".rstrip() for label, text in rows)


def _quality(mesh: Mesh) -> dict[str, dict[str, Any]]:
    sums = dict.fromkeys(Quality._fields, 0.0)
    worst: dict[str, tuple[float, int, float]] = {}
    for chunk in mesh.chunks():
        for name, values in quality_of(mesh, chunk)._asdict().items():
            goodness = values if _MEASURES[name][1] else -values
            at = int(goodness.argmin())
            found = float(goodness[at]), chunk.start + at, float(values[at])
            worst[name] = min(worst.get(name, found), found)
            sums[name] += float(values.sum())
    return {
        name: {
            "mean": sums[name] / mesh.n_cells,
            "worst": value,
            "cell": cell,
            "at": mesh.centres(np.array([cell]))[0].tolist(),
        }
        for name, (_, cell, value) in worst.items()
    }


def _count_bodies(mesh: Mesh) -> int:
    """How many parts share no face."""
    if isinstance(mesh, Box) and mesh.uncut is mesh:
        return 1
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    count, sides = mesh.n_cells, 2 * mesh.dimension
    links = np.empty((count, sides), dtype=index_type(count * sides))
    for chunk in mesh.chunks():
        across = mesh.neighbours(chunk)[0]
        links[chunk] = np.where(across < 0, mesh.numbers(chunk)[:, None], across)
    starts = np.arange(count + 1, dtype=links.dtype) * sides
    graph = csr_array((np.ones(links.size), links.ravel(), starts), shape=(count, count))
    return int(connected_components(graph, directed=False, return_labels=False))
