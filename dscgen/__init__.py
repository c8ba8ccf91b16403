"""dscgen turns the equations of a dual scattering channel scheme into a verified C kernel.

The names in `__all__`, `dscgen.spec.__all__` and `dscgen.verify.__all__` are the public API.
All else may change.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported when first used, so that `import dscgen` stays quick.
_MODULES = {
    "support.errors": [
        "DscgenError",
        "DscgenWarning",
        "InputError",
        "SpecError",
        "RunError",
        "Diverged",
    ],
    "spec": ["Scheme", "load_scheme", "shipped_schemes"],
    "derivation.display.derivation": ["derive"],
    "derivation.deflection.shown": ["derive_deflection"],
    "mesh": [
        "Mesh",
        "box_mesh",
        "graded_mesh",
        "refine_mesh",
        "mesh_from_arrays",
        "read_mesh",
        "describe",
        "draw_mesh",
    ],
    "mesh.partition.dividing": ["distribute"],
    "problem.problem": ["Problem"],
    "codegen.standalone.files": ["generate"],
    "runtime.simulation": ["Simulation"],
    "stability.verdict": ["check_stability"],
    "stability.choice": ["choose_step"],
    "stability.process": ["Process", "Alpha", "find_counterexample"],
    "solvers.solution": ["Solution"],
    "solvers.steady": ["solve_steady"],
    "solvers.frequency": ["solve_frequency"],
    "solvers.coupling.coupled": ["Coupled"],
    "solvers.coupling.part": ["Part"],
    "run.case.read": ["read_case"],
    "verify.consistency.pde": ["derive_pde"],
    "verify.consistency.dispersion": ["dispersion"],
    "problem.probes.monitors": ["Reduction", "Transform", "Weighted"],
    "solvers.implicit.simulation": ["ImplicitSimulation"],
    "solvers.ports.sweep": ["solve_network"],
    "solvers.ports.network": ["Network"],
    "solvers.modes": ["solve_modes", "Modes"],
    "solvers.far_field": ["far_field", "FarField"],
    "run.extrapolation": ["Estimate"],
    "run.convergence": ["converge", "Convergence"],
    "run.driver": ["run_case"],
    "run.output.result": ["Result", "open_result"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
