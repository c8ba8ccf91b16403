"""A scheme in one dimension, with a problem's material laws put in."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dscgen.ir.linearity import is_linear
from dscgen.ir.store import fingerprint
from dscgen.ir.terms import Term
from dscgen.ir.variables import IMAGINARY, Var


class Relation(NamedTuple):
    """`term = 0`, with the author's text of it and its place."""

    term: Term
    text: str
    place: str


@dataclass(frozen=True)
class WallModel:
    """The equations of a boundary kind or, if `two_sided`, of an interface kind."""

    kind: str
    place: str
    equations: tuple[Relation, ...]
    two_sided: bool = False
    """Whether they hold the ports and the past of the neighbour too, as port equations do."""


@dataclass(frozen=True)
class Model:
    """A scheme's equations, outputs and start as terms.

    All that belongs to a face is written for `cell.VIEWED_FACE`.
    In port equations the neighbour's values have `side = 1`, and it is rotated so that the shared
    face is its viewed face too. In step `k`, values with delay 0 are the ports' at time
    `NOW = (k - 1/2) tau` and then the nodes' at `k tau`.
    """

    name: str
    place: str
    dimension: int
    node_unknowns: tuple[Var, ...]
    channels: tuple[Var, ...]
    node: tuple[Relation, ...]
    port: tuple[Relation, ...]
    walls: tuple[WallModel, ...]
    start: dict[Var, Term]
    """The totals that a case's initial values give."""
    outputs: dict[str, Term]
    wall_outputs: dict[str, Term]
    time_step: Term | None
    """The step, if the scheme fixes it."""
    requirements: dict[str, Term]
    """Messages, and terms that must not be zero in any cell."""
    names: dict[Term, str]
    """What the author, or the geometry, calls some of the subexpressions."""
    alpha: dict[tuple[Var, Var], Term] = field(default_factory=dict)
    """The declared norm: entries of a symmetric matrix over the viewed face's channels."""
    step_limits: tuple[list[list[Term]], ...] = ()
    """Symmetric matrices of a cell that the spec says the step must keep semi-definite."""
    layer_inputs: tuple[Var, ...] = ()
    """The parameters that are zero outside the layers."""

    def port_unknowns(self, two_sided: bool) -> list[Var]:
        """Return the new ports that the equations of a face are solved for, side 0 first."""
        return [var._replace(side=side) for side in range(1 + two_sided) for var in self.channels]

    @property
    def relations(self) -> tuple[Relation, ...]:
        """All equations: of the nodes, the ports and the walls."""
        return (*self.node, *self.port, *(r for wall in self.walls for r in wall.equations))

    @property
    def is_complex(self) -> bool:
        """Whether an equation holds the imaginary unit, by itself or through a value."""
        return any(relation.term.depends & IMAGINARY for relation in self.relations)

    @property
    def first_nonlinear(self) -> Relation | None:
        """The first equation that is not linear in the fields, if any."""
        return next((r for r in self.relations if not is_linear(r.term)), None)

    @property
    def fingerprint(self) -> str:
        """A digest that is the same for all ways of writing the same equations."""
        groups = [self.node, self.port, *(wall.equations for wall in self.walls)]
        equations = [[relation.term for relation in group] for group in groups]
        kinds = [wall.kind for wall in self.walls]
        unknowns = (self.dimension, self.node_unknowns, self.channels)
        return fingerprint(
            (unknowns, equations, kinds, self.start, self.outputs, self.wall_outputs)
        )
