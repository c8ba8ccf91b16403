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

from dataclasses import replace

from dscgen.codegen.emit.kernel import Kernel, emit_kernel
from dscgen.codegen.jit.library import Library, load_library
from dscgen.codegen.plan.facts import Facts
from dscgen.codegen.plan.plan import Plan
from dscgen.derivation.maps.cycle import Cycle
from dscgen.ir.store import cached
from dscgen.problem.models import lawless_model_of, model_of

__all__ = ["kernel_of", "lawless_model_of", "library_of", "model_of"]


def kernel_of(
    cycle: Cycle, precision: str, facts: Facts, has_offsets: tuple[bool, ...] = ()
) -> tuple[Plan, Kernel]:
    """Plan the loops of a cycle for the facts of a problem, and print them as C.

    With `has_offsets`, the plan stores its coefficients as patterns.
    """

    def generate() -> tuple[Plan, Kernel]:
        from dscgen.codegen.plan.planner import make_plan

        if has_offsets:
            plan = replace(kernel_of(cycle, precision, facts)[0], has_offsets=has_offsets)
        else:
            plan = make_plan(cycle, precision, facts)
        return plan, emit_kernel(plan)

    key = f"kernel {cycle.fingerprint} {precision} {facts.fingerprint} {has_offsets}"
    return cached(key, generate)


def library_of(kernel: Kernel) -> Library:
    """Compile a kernel and load it."""
    return load_library(kernel.source, kernel.declarations)
