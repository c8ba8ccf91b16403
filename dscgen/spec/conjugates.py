"""What a wave scheme offers to ports and far fields. Reading it does not import sympy."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class ConjugatePair(NamedTuple):
    """Two wall outputs whose product is the power that flows in, and the kinds that feed them."""

    effort: str
    flow: str
    boundary: str
    interface: str | None


class Radiation(NamedTuple):
    """The integrand of a far field, as sympy expressions."""

    components: tuple[str, ...]
    """Of the outputs that it is linear in."""
    variables: tuple[Any, ...]
    """The direction's coordinates and the impedance."""
    slopes: tuple[Any, ...]
    """For each coordinate of the normal, the matrix that multiplies the components."""
    speed: Any
    impedance: Any
    absorbing: tuple[str, ...]
    mirrors: Mapping[str, int]
