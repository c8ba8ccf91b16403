"""What a scheme asks of a case and offers to it: these become the keys of its case files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from dscgen.spec.conjugates import ConjugatePair

Shape = Literal["scalar", "vector", "tensor"]

AXES = "xyz"


@dataclass(frozen=True)
class Quantity:
    """A named scalar, Cartesian vector or symmetric Cartesian tensor.

    The bounds apply to a scalar's value and to a tensor's eigenvalues.
    """

    name: str
    shape: Shape = "scalar"
    default: float | None = None
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    is_source: bool = False

    def components(self, dimension: int) -> tuple[str, ...]:
        """`T`; or `E.x`, `E.y`, ...; or the upper triangle `K.xx`, `K.xy`, ..., row by row."""
        axes = AXES[:dimension]
        if self.shape == "scalar":
            return (self.name,)
        if self.shape == "vector":
            return tuple(f"{self.name}.{axis}" for axis in axes)
        return tuple(f"{self.name}.{a}{b}" for i, a in enumerate(axes) for b in axes[i:])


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
