"""Which polygon covers each pixel."""

import numpy as np
from PIL import Image, ImageDraw

from dscgen.mesh.base import slices
from dscgen.support.arrays import Array, Flags, Floats, Integers

_MOST_DRAWN = 20_000  # past this, small polygons just fill their bounding boxes
_SMALL_PIXELS = 20  # the shape of a smaller one cannot be seen


def extent(polygons: Floats) -> tuple[Floats, Floats]:
    """Returns the lower left and upper right corners of `[polygon, vertex, 2]`."""
    x, y = polygons[:, :, 0], polygons[:, :, 1]
    return np.array([x.min(), y.min()]), np.array([x.max(), y.max()])


def painted(polygons: Floats, width: int, height: int) -> Integers:
    """Returns `[row, column]` of their extent: the last polygon there, counted from 1, or 0."""
    (left, bottom), (right, top) = extent(polygons)
    factors = np.array([width / (right - left), height / (bottom - top)])
    small, large = np.zeros((height, width), np.int32), Image.new("I", (width, height))
    fill = ImageDraw.Draw(large).polygon
    for part in slices(len(polygons)):
        points, numbers = (polygons[part] - [left, top]) * factors, np.arange(part.start, part.stop)
        if len(polygons) > _MOST_DRAWN:
            is_large = ~_fill_boxes(small, points, numbers + 1)
            points, numbers = points[is_large], numbers[is_large]
        outlines = points.reshape(len(points), 2 * polygons.shape[1]).tolist()
        for number, outline in enumerate(outlines):
            fill(outline, int(numbers[number]) + 1)
    return np.maximum(small, np.asarray(large))


def _fill_boxes(image: Array, points: Floats, numbers: Integers) -> Flags:
    """Fills the bounding boxes of the polygons that are small, and returns which those are."""
    by_vertex = np.ascontiguousarray(points.swapaxes(0, 1))
    first, stop = np.rint([by_vertex.min(axis=0), by_vertex.max(axis=0)]).astype(int)
    width, height = (stop - first).T
    is_small = width * height <= _SMALL_PIXELS
    areas = width * height * is_small
    owner = np.repeat(np.arange(len(areas)), areas)
    down, along = np.divmod(np.arange(len(owner)) - (areas.cumsum() - areas)[owner], width[owner])
    image[first[owner, 1] + down, first[owner, 0] + along] = numbers[owner]
    return is_small
