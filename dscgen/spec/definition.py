"""All that a spec has said, for one dimension."""

from dataclasses import dataclass, field

from sympy import Expr

from dscgen.ir.variables import Var
from dscgen.spec.conjugates import ConjugatePair, Radiation
from dscgen.spec.declarations import Declarations, Quantity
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
    """Port equations, boundary kinds and wall outputs are written for `cell.VIEWED_FACE`."""

    name: str
    place: str
    symbols: Symbols
    cell: Cell
    parameters: dict[str, Quantity] = field(default_factory=dict)
    fields: dict[str, Quantity] = field(default_factory=dict)
    node_unknowns: list[Var] = field(default_factory=list)
    channels: list[Var] = field(default_factory=list)
    start: dict[Var, Expr] = field(default_factory=dict)
    node: list[Equation] = field(default_factory=list)
    port: list[Equation] = field(default_factory=list)
    boundaries: dict[str, Boundary] = field(default_factory=dict)
    interfaces: dict[str, Boundary] = field(default_factory=dict)
    outputs: dict[str, OutputDefinition] = field(default_factory=dict)
    wall_outputs: dict[str, OutputDefinition] = field(default_factory=dict)
    deflections: list[tuple[str, list[Expr]]] = field(default_factory=list)
    """The label of a node equation, and what was added to its left side."""
    time_step: SourceExpression | None = None
    requirements: dict[str, SourceExpression] = field(default_factory=dict)
    weights: dict[str, SourceExpression] = field(default_factory=dict)
    """Per field with ports: the weight of a channel of the viewed face in the norm alpha."""
    pde: StatedPDE | None = None
    wave_port: ConjugatePair | None = None
    radiation: Radiation | None = None

    @property
    def declarations(self) -> Declarations:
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
        )
