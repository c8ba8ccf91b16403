"""Boxes whose grid lines are given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dscgen.mesh.base import Mesh
from dscgen.mesh.box import Box, Map, require_box_memory
from dscgen.support.arrays import Floats
from dscgen.support.errors import InputError, brief, inside, require_known

Axis = ArrayLike | Mapping[str, Any]

_EVEN = 1e-12  # of the largest coordinate: lines that are this close to evenly spaced are so


def graded_mesh(x: Axis, y: Axis, z: Axis | None = None, map: Map | None = None) -> Mesh:
    """Makes a box from its grid lines, with boundaries `xmin` to `zmax` and x running fastest.

    Args:
        x: The rising coordinates of the grid lines. Or a mapping: `breaks` are the ends of some
            spans, `cells` has a count for each span, and the optional `grading` gives for each
            its last cell's size over its first's. Sizes grow by a constant factor.
        y: The same along y.
        z: The same along z, or None for a 2-D mesh.
        map: Moves the points, as in `box_mesh`.

    Returns:
        A mesh that stores only its grid lines.

    Raises:
        InputError: If the lines do not rise, the lists do not fit, or the memory cannot hold it.

    Examples:
        >>> mesh = graded_mesh({"breaks": [0, 7], "cells": [3], "grading": [4]}, [0, 1])
        >>> mesh.volumes().round(9).tolist()
        [1.0, 2.0, 4.0]
    """
    lines = []
    for name, axis in zip("xyz", (x, y) if z is None else (x, y, z), strict=False):
        with inside(name):
            lines.append(_graded(axis) if isinstance(axis, Mapping) else _rising(axis, "lines"))
    shape = tuple(len(ticks) - 1 for ticks in lines)
    size = np.array([ticks[-1] - ticks[0] for ticks in lines])
    even = [np.linspace(ticks[0], ticks[-1], len(ticks)) for ticks in lines]
    if all(
        np.abs(ticks - spaced).max() <= _EVEN * np.abs(ticks).max()
        for ticks, spaced in zip(lines, even, strict=True)
    ):
        return Box(shape, size, map, origin=np.array([ticks[0] for ticks in lines]))
    return Box(shape, size, map, lines=lines)


def _numbers(given: Any, what: str) -> Floats:
    values = np.atleast_1d(np.asarray(given, dtype=object))
    if values.ndim != 1 or not all(np.dtype(type(value)).kind in "iuf" for value in values):
        raise InputError(f"the {what} must be a list of numbers, not {brief(given)}.")
    if not (np.abs(numbers := values.astype(float)) < 1e30).all():
        raise InputError(f"the {what} must be finite and below 1e30, not {brief(given)}.")
    return numbers


def _rising(given: Any, what: str) -> Floats:
    if len(ticks := _numbers(given, what)) < 2:
        raise InputError(f"give at least two {what}, for the two ends of the box.")
    if (is_flat := np.diff(ticks) <= _EVEN * np.maximum(abs(ticks[1:]), abs(ticks[:-1]))).any():
        at = is_flat.argmax()
        raise InputError(f"the {what} must rise, but {ticks[at + 1]:g} follows {ticks[at]:g}.")
    return ticks


def _graded(axis: Mapping[str, Any]) -> Floats:
    require_known("key", axis, ("breaks", "cells", "grading"))
    if missing := [key for key in ("breaks", "cells") if key not in axis]:
        raise InputError(f"{missing[0]} is missing. Give the ends of the spans, and their cells.")
    breaks, counts = _rising(axis["breaks"], "breaks"), _numbers(axis["cells"], "cells")
    ratios = _numbers(axis.get("grading", np.ones(len(counts))), "gradings")
    for key, values in {"cells": counts, "grading": ratios}.items():
        if len(values) != len(breaks) - 1:
            raise InputError(
                f"{len(breaks)} breaks make {len(breaks) - 1} span(s), but {key} has "
                f"{len(values)} value(s). Give one for each span."
            )
    if (counts < 1).any() or (counts % 1).any():
        raise InputError(f"cells must be positive whole numbers, not {brief(axis['cells'])}.")
    if (ratios <= 0).any():
        raise InputError("a grading is the last cell's size over the first's, so it is positive.")
    if ((counts == 1) & (ratios != 1)).any():
        raise InputError("a span of one cell cannot be graded. Give it more, or a grading of 1.")
    require_box_memory((int(counts.sum()), 1))
    spans = zip(breaks, breaks[1:], counts.astype(np.int64), ratios, strict=False)
    ticks = np.concatenate([*(_span(*span) for span in spans), breaks[-1:]])
    if (np.diff(ticks) <= _EVEN * np.abs(ticks[1:])).any():
        raise InputError("some cells are too thin to tell their sides apart. Grade less steeply.")
    return ticks


def _span(low: float, high: float, count: int, ratio: float) -> Floats:
    """The lines of a span, without its last."""
    sizes = np.geomspace(1, ratio, count)
    return low + (high - low) * np.append(0, np.cumsum(sizes[:-1])) / sizes.sum()
