"""What a scheme asks of a case and offers to it: these become the keys of its case files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from dscgen.spec.conjugates import ConjugatePair

Shape = Literal["scalar", "vector", "tensor"]

AXES = "xyz"

AXISYMMETRIC = "#axisymmetric"
"""The key among a problem's laws which says that its mesh is revolved about the y axis."""


@dataclass(frozen=True)
class Quantity:
    """A named scalar, Cartesian vector or Cartesian tensor.

    The bounds apply to a scalar's value, and to the eigenvalues of a tensor's symmetric part.
    """

    name: str
    shape: Shape = "scalar"
    default: float | tuple[float, ...] | None = None
    """One number, which for a tensor is that on its diagonal, or one for each component."""
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    is_source: bool = False
    symmetric: bool = True
    """Whether a tensor is, and so has only the components of its upper triangle."""
    pointwise: bool = False
    """Whether a formula of place is kept as a law, so that `at_point` can read it anywhere."""
    is_optional: bool = False
    """Whether the equations hold the default itself, unless a case gives another value."""

    def indices(self, dimension: int) -> list[tuple[int, ...]]:
        """Return the Cartesian axes of each component, a tensor's row by row."""
        axes = range(dimension)
        if self.shape != "tensor":
            return [(i,) for i in axes] if self.shape == "vector" else [()]
        return [(i, j) for i in axes for j in axes if i <= j or not self.symmetric]

    def components(self, dimension: int) -> tuple[str, ...]:
        """Return the names of the components.

        Examples:
            >>> Quantity("K", "tensor").components(2)
            ('K.xx', 'K.xy', 'K.yy')
        """
        if self.shape == "scalar":
            return (self.name,)
        places = self.indices(dimension)
        return tuple(f"{self.name}.{''.join(AXES[i] for i in at)}" for at in places)

    def defaults(self, dimension: int) -> tuple[float, ...] | None:
        """Return the default of each component, or None if a case must give the value."""
        if self.default is None or isinstance(self.default, tuple):
            return self.default
        return tuple(self.default if len(set(at)) < 2 else 0.0 for at in self.indices(dimension))


LAYER_COUNT, LAYER_DEPTH = "layers", "depth"


@dataclass(frozen=True)
class LayerInput:
    """A parameter that a problem fills in from a layer's walls: a product of powers."""

    quantity: Quantity
    factors: tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class LayerKind:
    """A boundary kind that claims cells. It has inputs and outputs only while it is in use."""

    arguments: Mapping[str, Quantity]
    inputs: dict[str, LayerInput]
    wall_outputs: dict[str, str]
    """The wall outputs that on these walls are an output of the cell behind, and its name."""


@dataclass(frozen=True)
class Declarations:
    """The names of a scheme in one dimension."""

    dimension: int
    parameters: Mapping[str, Quantity]
    """Material values and sources, per cell."""
    fields: Mapping[str, Quantity]
    """What may be given a start value. Each is an output too."""
    outputs: Mapping[str, Quantity]
    """What can be read in cells."""
    wall_outputs: Mapping[str, Quantity]
    """What can be read on boundary faces. A name in both is the same quantity."""
    boundaries: Mapping[str, Mapping[str, Quantity]]
    """The arguments of each boundary kind. The first kind is the default."""
    interfaces: Mapping[str, Mapping[str, Quantity]] = field(default_factory=dict)
    """The arguments of each interface kind. None shares its name with a boundary kind."""
    wave_port: ConjugatePair | None = None
    """What ports are made from, if the scheme has them."""
    radiates: bool = False
    """Whether the scheme states its far field."""
    layers: Mapping[str, LayerKind] = field(default_factory=dict)
    """Kinds that claim cells. One is among the `boundaries` only once a problem uses it."""

    @property
    def boundary_kinds(self) -> dict[str, Mapping[str, Quantity]]:
        """The arguments of all the kinds that a case may put on a boundary."""
        layers = {name: kind.arguments for name, kind in self.layers.items()}
        return {**self.boundaries, **layers}
