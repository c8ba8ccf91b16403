"""Factoring each coefficient of a row into a pattern, which other rows share, and two numbers.

On a graded box or an extruded mesh no two rows need be equal, but a coefficient along one is
mostly `offset + scale * pattern`, with the same pattern in all of them.
"""

from collections.abc import Sequence

import numpy as np

from dscgen.codegen.plan.complex_parts import with_parts
from dscgen.codegen.plan.plan import Plan
from dscgen.ir.evaluate import evaluate
from dscgen.runtime.cpu.order import Order
from dscgen.runtime.cpu.storage import ALIKE, SharedRows
from dscgen.runtime.cpu.thresholds import threshold
from dscgen.support.arrays import Array, Floats, Integers, scrambled

_WORTH_FACTORING = 50_000  # cells: the coefficients of fewer stay in the caches
_ROWS = _CELLS_PER_ROW = 32  # of the sample that decides


def factored(values: Floats, starts: Integers, has_offset: Sequence[bool]) -> tuple[Floats, Floats]:
    """Splits `[coefficient, cell]`, whose rows begin at `starts`.

    Returns:
        The patterns, and `[row, coefficient, (scale, offset)]`. An offset is the number nearest
        to zero in a row's range, so nothing cancels where they are put together again.
    """
    low, high = (end.reduceat(values, starts, axis=1) for end in (np.minimum, np.maximum))
    offset = np.clip(0, low, high) * np.array(has_offset)[:, None]
    scale = np.where(low < 0, np.where(high > 0, high - low, low - offset), high - offset)
    scale[abs(scale) <= ALIKE["float64"] * abs(offset)] = 0
    lengths = np.diff(starts, append=values.shape[1])
    patterns = values - np.repeat(offset, lengths, axis=1)
    patterns *= np.repeat(_ratio(1, scale), lengths, axis=1)
    return patterns, np.stack([scale.T, offset.T], axis=-1)


def floors(factors: Array) -> Floats:
    """Returns what counts beside a pattern's own size, where its rounding errors are judged."""
    return abs(_ratio(factors[..., 1], factors[..., 0]))


def _ratio(above: Array | int, below: Array) -> Floats:
    return np.divide(above, below, out=np.zeros(below.shape), where=below != 0)


def with_offsets(plan: Plan, order: Order) -> tuple[bool, ...]:
    """Tells for each of a plan's coefficients whether it needs an offset, if factoring them pays.

    It does if, in a sample, most rows differ and at most half of their patterns. All ranks call it.
    """
    answers = order.mesh.communicator.gather(_sampled(plan, order))
    if not all(answers):
        return ()
    needed = np.ones(plan.factor_columns(len(plan.regions) - 1).stop, bool)
    needed[plan.factor_columns(0)] = np.any(answers, axis=0)
    return tuple(needed.tolist())


def _sampled(plan: Plan, order: Order) -> list[bool]:
    """The same for the commonest region, on this rank."""
    terms, in_blocks = plan.regions[0].reflection.coefficients, order.loose.start
    is_large = in_blocks >= max(threshold(_WORTH_FACTORING), order.mesh.n_cells / 2)
    if plan.is_stencil or not terms or not is_large:
        return []
    length, *across = order.blocks[0].shape
    rows = scrambled(np.arange(across[0] * across[1])).argsort()[:_ROWS]
    along = np.linspace(0, length - 1, min(length, _CELLS_PER_ROW)).astype(np.int64)
    indices = np.ravel(length * rows[:, None] + along)

    def kinds(table: Floats, floor: Floats | None = None) -> int:
        by_row = table.reshape(len(table), len(rows), -1).swapaxes(0, 1).reshape(len(rows), -1)
        shared = SharedRows(by_row.size, "float64", ALIKE["float64"])
        return len(set(shared.add(by_row, floor).tolist()))

    def pattern_kinds(table: Floats, has_offset: Sequence[bool]) -> int:
        patterns, factors = factored(table, np.arange(len(rows)) * len(along), has_offset)
        return kinds(patterns, np.repeat(floors(factors), len(along), axis=1))

    with np.errstate(all="ignore"):
        found = evaluate(terms, with_parts(order.inputs(indices)))
        values = np.array([np.broadcast_to(value, indices.shape) for value in found], float)
        if 4 * kinds(values) <= 3 * len(rows):
            return []
        needed = [pattern_kinds(x, [True]) < pattern_kinds(x, [False]) for x in values[:, None]]
        return needed if 2 * pattern_kinds(values, needed) <= len(rows) else []
