"""The kernel that is fitted to a problem, loaded."""

from dataclasses import dataclass

import numpy as np

from dscgen.codegen.emit.kernel import Kernel
from dscgen.codegen.jit.library import Library
from dscgen.codegen.jit.toolchain import find_toolchain
from dscgen.codegen.plan.plan import Plan
from dscgen.codegen.plan.planner import Facts
from dscgen.derivation.maps.cycle import Cycle
from dscgen.pipeline import kernel_of, library_of
from dscgen.runtime.cpu.order import Order
from dscgen.runtime.cpu.pointwise import CompiledTerms, Lookup
from dscgen.runtime.cpu.uniform_inputs import known_arguments, known_inputs, settled_branches
from dscgen.support.arrays import Floats


@dataclass(frozen=True)
class Program:
    plan: Plan
    kernel: Kernel
    library: Library
    threads: int

    def set_up(self, name: str, lookup: Lookup, count: int) -> Floats:
        """`[value, place]` of one of the kernel's set-up functions."""
        if name not in self.kernel.set_up:
            return np.empty((0, count))
        function = self.kernel.set_up[name]
        return CompiledTerms(self.library, function, self.kernel.scalars, self.threads)(
            lookup, count
        )


def build_program(cycle: Cycle, order: Order, precision: str, threads: int) -> Program:
    known = known_inputs(order)
    arguments = [known_arguments(wall) for wall in order.problem.walls]
    settled = settled_branches(cycle, order, known, threads)
    communicator, division = order.mesh.communicator, order.mesh.division
    # A part may be all blocks by chance. Its state must still be that of the whole mesh.
    all_in_blocks = communicator.all(
        order.loose.start == order.loose.stop and (not division or division.blocks)
    )

    with communicator.leader_first():
        facts = Facts(known, arguments, settled, all_in_blocks, find_toolchain().vector_bytes)
        plan, kernel = kernel_of(cycle, precision, facts)
        library = library_of(kernel)
    return Program(plan, kernel, library, threads if library.has_openmp else 1)
