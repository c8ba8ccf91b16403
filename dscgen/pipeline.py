"""The whole way from equations to machine code. Each stage's result is immutable, and cached.

| stage              | from                               | to                                   |
|--------------------|------------------------------------|--------------------------------------|
| `spec`             | a Python file                      | `Scheme`: sympy equations in totals  |
| `derivation.model` | a scheme and a problem's laws      | `Model`: the same, checked, as terms |
| `derivation.maps`  | a model                            | `Cycle`: R and C with the least state|
| `codegen.plan`     | a cycle and the facts of a problem | `Plan`: loops and what they store    |
| `codegen.emit`     | a plan                             | `Kernel`: C text                     |
| `codegen.jit`      | C text                             | `Library`: loaded through cffi       |

`runtime.cpu` lays a mesh out for the library. `runtime.interpreter` runs the cycle directly.
"""

from weakref import WeakKeyDictionary

from dscgen.codegen.emit.kernel import Kernel, emit_kernel
from dscgen.codegen.jit.library import Library, load_library
from dscgen.codegen.plan.plan import Plan
from dscgen.codegen.plan.planner import Facts, make_plan
from dscgen.derivation.maps.cycle import Cycle
from dscgen.derivation.model.model import Model
from dscgen.ir.store import cached
from dscgen.problem.problem import Problem
from dscgen.spec.schemes import derived_from

_models: WeakKeyDictionary[object, dict[tuple[object, ...], Model]] = WeakKeyDictionary()


def model_of(problem: Problem) -> Model:
    """Its walls are those of `problem.walls`, in their order. Only the form of values counts."""
    known, dimension = _models.setdefault(problem.scheme, {}), problem.mesh.dimension
    key = (dimension, problem.laws_key, *(wall.kind for wall in problem.walls))

    def lowered() -> Model:
        from dscgen.derivation.model.lower import lower  # late, since it imports sympy

        walls = [(wall.kind, wall.laws) for wall in problem.walls]
        return lower(problem.scheme, dimension, problem.laws, walls)

    if key not in known:
        known[key] = derived_from(problem.scheme, f"model {key}", lowered)
    return known[key]


def lawless_model_of(problem: Problem) -> Model:
    """With constant values, and every kind of wall."""
    from dscgen.derivation.model.lower import lower

    return lower(problem.scheme, problem.mesh.dimension)


def kernel_of(cycle: Cycle, precision: str, facts: Facts) -> tuple[Plan, Kernel]:
    def generate() -> tuple[Plan, Kernel]:
        plan = make_plan(cycle, precision, facts)
        return plan, emit_kernel(plan)

    return cached(f"kernel {cycle.fingerprint} {precision} {facts.fingerprint}", generate)


def library_of(kernel: Kernel) -> Library:
    return load_library(kernel.source, kernel.declarations)
