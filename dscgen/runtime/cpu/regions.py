"""Finding the parts of a mesh in which a cheaper reflection will do.

A parameter that varies often has one value, its *background*, in most cells: a source is zero
outside a few, and the permittivity is 1 outside a load. A cell's *signature* has a bit for each
parameter that departs from its background there. A region serves all cells whose bits it has.
"""

from collections.abc import Collection

import numpy as np

from dscgen.codegen.plan.plan import Plan
from dscgen.codegen.plan.specialise import Known
from dscgen.ir.terms import number
from dscgen.ir.variables import Role, Var
from dscgen.mesh.base import Cells
from dscgen.runtime.cpu.order import Order
from dscgen.runtime.cpu.thresholds import threshold
from dscgen.support.arrays import Array, Integers
from dscgen.support.threads import threaded_map

_WORTH_REGIONS = (
    20_000  # cells: fewer seldom run for as long as another reflection takes to compile
)
_SAMPLES = 4096  # cells, enough to see a region of the least share
_LEAST_SHARE = 0.02  # of the cells: a smaller region is served by a more general one
_MOST_REGIONS = 5  # beside the general one: the plain cells, a layer on each axis, and a load
_MOST_BITS = 63  # a signature is one machine word


class Regions:
    """The regions that are worth a reflection of their own, judged from a sample of the cells.

    `known` holds, for each of them, the parameters that have their background there.
    """

    def __init__(self, order: Order, fixed: Collection[Var], is_wanted: bool = True) -> None:
        self._problem, self._backgrounds = order.problem, dict[str, float]()
        self._masks: list[int] = []
        self.known: list[Known] = []
        mesh, ownership = order.mesh, order.mesh.ownership()
        names = [
            n for n in order.problem.cell_values(slice(0, 1)) if Var(Role.PARAMETER, n) not in fixed
        ]
        if not (is_wanted and names) or ownership.total < threshold(_WORTH_REGIONS):
            return
        drawn = ownership.own_places(
            np.random.default_rng(0).integers(ownership.total, size=_SAMPLES)
        )
        ranks = mesh.communicator.gather(order.problem.cell_values(drawn))
        sample = {name: np.concatenate([values[name] for values in ranks]) for name in names}
        for name in names:
            if (value := _background(sample[name])) is not None and len(
                self._backgrounds
            ) < _MOST_BITS:
                self._backgrounds[name] = value
        masks, counts = np.unique(self._signatures(sample, _SAMPLES), return_counts=True)
        for mask in masks[np.argsort(-counts, kind="stable")][:_MOST_REGIONS].tolist():
            values = enumerate(self._backgrounds.items())
            known = {Var(Role.PARAMETER, n): number(v) for i, (n, v) in values if not mask >> i & 1}
            if known and counts[masks == mask] >= _LEAST_SHARE * _SAMPLES:
                self._masks.append(mask)
                self.known.append(known)

    def _signatures(self, values: dict[str, Array], count: int) -> Array:
        found = np.zeros(count, np.min_scalar_type(1 << len(self._backgrounds)))
        for bit, (name, background) in enumerate(self._backgrounds.items()):
            found |= (values[name] != background).astype(found.dtype) << bit
        return found

    def _in_cells(self, cells: Cells) -> Array:
        count = len(self._problem.mesh.numbers(cells))
        return self._signatures(self._problem.cell_values(cells), count)

    def _cheapest(self, plan: Plan, signatures: Array) -> Array:
        """The position among the plan's regions of the cheapest that serves each signature."""
        masks = [mask for mask, region in zip(self._masks, plan.special, strict=True) if region]
        found = np.full(signatures.shape, len(masks), np.int8)
        for position in sorted(range(len(masks)), key=lambda i: -plan.regions[i].cost):
            found[(signatures | masks[position]) == masks[position]] = position
        return found

    def arranged(self, order: Order, plan: Plan) -> tuple[Order, Array | None]:
        """Cuts pencils where regions meet.

        Returns:
            The new order, and the signatures by storage index, if the plan has regions.
        """
        if not plan.special:
            return order, None
        signatures = np.concatenate([*threaded_map(self._in_cells, order.mesh.chunks())])
        if len(order.partition.loose):
            kinds = self._cheapest(plan, signatures)
            order = Order(order.problem, order.partition, order.time_step, kinds)
        return order, signatures[order.cells(slice(None))]

    def between(self, plan: Plan, signatures: Array | None, ends: Integers) -> Integers:
        """Returns the region of the cells from each storage index in `ends` up to the next."""
        if signatures is None:
            return np.zeros(len(ends) - 1, np.int64)
        return self._cheapest(plan, np.bitwise_or.reduceat(signatures, ends[:-1]))


def _background(sample: Array) -> float | None:
    """0 or 1 if many cells have it, since terms vanish there, or else the commonest value."""
    values, counts = np.unique(sample, return_counts=True)
    common = values[counts >= _LEAST_SHARE * len(sample)].tolist()
    return next((v for v in (0.0, 1.0, float(values[counts.argmax()])) if v in common), None)
