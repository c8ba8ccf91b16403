"""Schemes that share a mesh, and feed each other's values by naming outputs in expressions.

Reading a case needs only `part` and `wiring`, so the engine is imported when it is asked for.
"""

from typing import TYPE_CHECKING, Any

from dscgen.coupling.part import Part

if TYPE_CHECKING:
    from dscgen.coupling.coupled import Coupled

__all__ = ["Coupled", "Part"]


def __getattr__(name: str) -> Any:
    if name != "Coupled":
        raise AttributeError(name)
    from dscgen.coupling.coupled import Coupled

    return Coupled
