"""All that a spec has said, for one dimension."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sympy import Expr

from dscgen.ir.variables import Var
from dscgen.spec.conjugates import ConjugatePair, Radiation
from dscgen.spec.declarations import Declarations, LayerKind, Quantity
from dscgen.spec.equations import Equation
from dscgen.spec.geometry import Cell
from dscgen.spec.symbols import Symbols


@dataclass(frozen=True)
class SourceExpression:
    """An expression with the place where it was written."""

    expression: Expr
    place: str


@dataclass(frozen=True)
class OutputDefinition:
    """An output, and the formula of each of its components."""

    quantity: Quantity
    components: list[SourceExpression]


@dataclass(frozen=True)
class Boundary:
    """A kind of boundary face, or of interface."""

    arguments: dict[str, Quantity]
    equations: list[Equation]
    place: str


@dataclass(frozen=True)
class StatedPDE:
    """The differential equations that a spec means, and where it says so."""

    equations: tuple[Equation, ...]
    place: str


@dataclass
class Definition:
    """What a scheme's functions have said, in sympy.

    Port equations, boundary kinds and wall outputs are written for `cell.VIEWED_FACE`.
    """

    name: str
    place: str
    symbols: Symbols
    cell: Cell
    parameters: dict[str, Quantity] = field(default_factory=dict)
    fields: dict[str, Quantity] = field(default_factory=dict)
    node_unknowns: list[Var] = field(default_factory=list)
    channels: list[Var] = field(default_factory=list)
    start: dict[Var, Expr] = field(default_factory=dict)
    derived_start: dict[Var, SourceExpression] = field(default_factory=dict)
    """Start values in terms of those of other totals. They take the place of those in `start`."""
    node: list[Equation] = field(default_factory=list)
    port: list[Equation] = field(default_factory=list)
    boundaries: dict[str, Boundary] = field(default_factory=dict)
    interfaces: dict[str, Boundary] = field(default_factory=dict)
    outputs: dict[str, OutputDefinition] = field(default_factory=dict)
    wall_outputs: dict[str, OutputDefinition] = field(default_factory=dict)
    deflections: list[tuple[str | int, list[Expr]]] = field(default_factory=list)
    """The label or number of a node equation, and what was added to its left side."""
    time_step: SourceExpression | None = None
    requirements: dict[str, SourceExpression] = field(default_factory=dict)
    step_limits: list[list[list[SourceExpression]]] = field(default_factory=list)
    alpha: dict[tuple[Var, Var], SourceExpression] = field(default_factory=dict)
    """The entries of the symmetric matrix that weighs the viewed face's channels in the norm."""
    balances: dict[str, Any] = field(default_factory=dict)
    value_warnings: list[Any] = field(default_factory=list)
    edge_warnings: list[tuple[str, float, list[str], list[str]]] = field(default_factory=list)
    pde: StatedPDE | None = None
    wave_port: ConjugatePair | None = None
    radiation: Radiation | None = None
    layers: dict[str, LayerKind] = field(default_factory=dict)
    activations: dict[str, Callable[[], None]] = field(default_factory=dict)
    """For each layer, what adds its boundary kind and its equations."""

    @property
    def declarations(self) -> Declarations:
        """The part of it that cases see."""
        return Declarations(
            self.cell.dimension,
            self.parameters,
            self.fields,
            {name: output.quantity for name, output in self.outputs.items()},
            {name: output.quantity for name, output in self.wall_outputs.items()},
            {kind: boundary.arguments for kind, boundary in self.boundaries.items()},
            {kind: interface.arguments for kind, interface in self.interfaces.items()},
            self.wave_port,
            self.radiation is not None,
            self.layers,
        )
