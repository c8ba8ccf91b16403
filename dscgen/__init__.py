"""dscgen turns the equations of a dual scattering channel scheme into a verified C kernel.

The names in `__all__`, `dscgen.spec.__all__` and `dscgen.verify.__all__` are the public API.
All else may change.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported when first used, so that `import dscgen` stays quick.
_MODULES = {
    "errors": ["DscgenError", "DscgenWarning", "InputError", "SpecError", "RunError", "Diverged"],
    "spec": ["Scheme", "load_scheme", "shipped_schemes"],
    "mesh": ["Mesh", "box_mesh", "mesh_from_arrays", "read_mesh", "describe", "draw_mesh"],
    "parallel.dividing": ["distribute"],
    "problem": ["Problem"],
    "simulation": ["Simulation"],
    "solvers": ["Solution", "solve_steady", "solve_frequency"],
    "coupling": ["Coupled", "Part"],
    "stability": ["check_stability", "choose_step", "Process", "Alpha", "find_counterexample"],
    "display": ["derive"],
    "emit.standalone": ["generate"],
    "deflection": ["derive_deflection"],
    "case": ["read_case"],
    "run": ["Result", "open_result", "run_case"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
