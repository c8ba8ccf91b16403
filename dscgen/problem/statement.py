"""What has been said of a problem, entry by entry, before any of it is checked as a whole."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dscgen.mesh.base import Mesh
from dscgen.problem.coupling_inputs import CouplingInput
from dscgen.problem.probes.probe import Probe
from dscgen.problem.values import entries
from dscgen.problem.values.entries import BoundaryEntry, PiecewiseFields
from dscgen.problem.values.formula import Formula
from dscgen.problem.values.piecewise import PiecewiseField, PiecewiseMap
from dscgen.spec.declarations import Declarations
from dscgen.support.arrays import Flags
from dscgen.support.errors import require_known

Substitution = Callable[[str, str], Mapping[str, Formula]]
"""From a kind of wall, or "" for cells, and the name of a quantity there, to what names become."""


@dataclass(frozen=True, eq=False)
class Statement:
    """The values, walls and probes of a problem."""

    materials: PiecewiseFields
    initial: PiecewiseFields
    boundaries: PiecewiseMap = PiecewiseMap((None,))  # noqa: RUF009
    """The `BoundaryEntry` of each boundary face. None stands for the default kind."""
    probes: tuple[Probe, ...] = ()
    tables: tuple[str, ...] = ()
    """The table of each entry so far, by which messages number them."""
    expected_probes: tuple[str, ...] = ()
    """Names that values may read before their probes are placed."""

    @staticmethod
    def blank(declared: Declarations) -> Statement:
        """Return the statement that holds only a scheme's defaults."""
        return Statement(
            entries.defaults(declared.parameters, declared.dimension),
            entries.defaults(declared.fields, declared.dimension, 0.0),
        )

    @property
    def walls(self) -> list[BoundaryEntry]:
        """The boundary and interface entries that still hold on some face."""
        return [entry for entry in self.boundaries.pieces if entry]

    @property
    def formulas(self) -> Iterator[Formula]:
        """Those of all materials and walls."""
        for given in (self.materials, *(wall.arguments for wall in self.walls)):
            yield from (formula for field in given.values() for formula in field.formulas)

    def users(self, need: CouplingInput, count: int) -> Flags:
        """Flag those of the `count` cells or boundary faces whose value has this input."""

        def has(formulas: Iterable[Formula]) -> bool:
            return any(need.name in formula.names for formula in formulas)

        if need.kind:
            pieces, owners = self.boundaries
            uses = [
                bool(
                    wall and wall.kind == need.kind and has(wall.arguments[need.quantity].formulas)
                )
                for wall in pieces
            ]
        else:
            pieces, owners = self.materials[need.quantity].cover
            uses = [has(piece.components) for piece in pieces]
        return np.full(count, uses[0]) if owners is None else np.array(uses)[owners]

    def label(self, table: str) -> str:
        """Name the next entry of a table."""
        return f"{table} entry {self.tables.count(table) + 1}"

    def with_entry(self, table: str, **changes: Any) -> Statement:
        """Return the statement with the changes that one more entry of a table makes."""
        return replace(self, tables=(*self.tables, table), **changes)

    def substituted(self, values: Substitution) -> Statement:
        """Return the statement with formulas in place of names, in materials and on walls."""

        def within(kind: str, given: PiecewiseFields) -> dict[str, PiecewiseField]:
            return {name: field.substituted(values(kind, name)) for name, field in given.items()}

        return replace(
            self,
            materials=within("", self.materials),
            boundaries=self._with_arguments(lambda wall: within(wall.kind, wall.arguments)),
        )

    def for_scheme(self, declared: Declarations) -> Statement:
        """Return the statement for another scheme, which must declare all that was given."""
        blank, kinds = Statement.blank(declared), {**declared.boundaries, **declared.interfaces}

        def arguments(wall: BoundaryEntry) -> PiecewiseFields:
            require_known("boundary kind", [wall.kind], kinds)
            defaults = entries.defaults(kinds[wall.kind], declared.dimension)
            return _carried("argument", wall.arguments, defaults)

        outputs = {**declared.outputs, **declared.wall_outputs}
        require_known("output", [probe.field.partition(".")[0] for probe in self.probes], outputs)
        return replace(
            self,
            materials=_carried("parameter", self.materials, blank.materials),
            initial=_carried("field", self.initial, blank.initial),
            boundaries=self._with_arguments(arguments),
        )

    def after_cut(self, before: Mesh, after: Mesh) -> Statement:
        """Return the statement for the same cells with more boundary faces, of the default kind."""
        is_new = np.ones(len(after.boundary_faces), dtype=bool)
        is_new[after.boundary_faces.searchsorted(before.boundary_faces)] = False
        pieces, owners = self.boundaries
        if before.ownership(on_boundary=True).total and pieces != (None,):
            shift = int(pieces[0] is not None)
            pieces = (None,) * shift + pieces
            spread = np.zeros(len(is_new), np.min_scalar_type(len(pieces)))
            spread[~is_new] = shift + (0 if owners is None else owners.astype(spread.dtype))
            owners = spread
        return replace(
            self,
            boundaries=PiecewiseMap(pieces, owners),
            probes=tuple(probe.after_cut(after) for probe in self.probes),
        )

    def _with_arguments(self, change: Callable[[BoundaryEntry], PiecewiseFields]) -> PiecewiseMap:
        walls = (wall and wall._replace(arguments=change(wall)) for wall in self.boundaries.pieces)
        return self.boundaries._replace(pieces=tuple(walls))


def _carried(what: str, given: PiecewiseFields, defaults: PiecewiseFields) -> PiecewiseFields:
    values = {name: field for name, field in given.items() if not entries.is_default(field)}
    require_known(what, values, defaults)
    return {**defaults, **values}
