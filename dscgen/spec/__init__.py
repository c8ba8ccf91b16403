"""The spec language: all that a scheme's file needs to import besides sympy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dscgen.spec.equations import Eq
    from dscgen.spec.geometry import Face
    from dscgen.spec.language import Spec
    from dscgen.spec.layers import Layer
    from dscgen.spec.loading import load_scheme, scheme, shipped_schemes
    from dscgen.spec.operators import (
        Value,
        at_point,
        delayed,
        integral,
        largest_eigenvalue,
        mean_product,
        new,
        old,
        running_sum,
        total,
    )
    from dscgen.spec.schemes import Scheme
    from dscgen.spec.shapes import given

__all__ = [
    "Eq",
    "Face",
    "Layer",
    "Scheme",
    "Spec",
    "Value",
    "at_point",
    "delayed",
    "given",
    "integral",
    "largest_eigenvalue",
    "load_scheme",
    "mean_product",
    "new",
    "old",
    "running_sum",
    "scheme",
    "shipped_schemes",
    "total",
]


def __getattr__(name: str) -> Any:
    # Late, so that schemes can be loaded from the cache without sympy.
    if name in __all__:
        for module in (
            "loading",
            "operators",
            "equations",
            "geometry",
            "shapes",
            "layers",
            "language",
        ):
            if name in (names := vars(import_module(f"{__name__}.{module}"))):
                return names[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
