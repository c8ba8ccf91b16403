"""Gathering a problem's facts, and fitting a kernel and an order of its cells to them."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from dscgen.codegen.jit.toolchain import find_toolchain
from dscgen.codegen.plan.complex_parts import in_parts, part_of
from dscgen.codegen.plan.facts import Facts
from dscgen.codegen.plan.rotations import Images
from dscgen.ir.store import cached
from dscgen.ir.variables import Role
from dscgen.pipeline import kernel_of, library_of
from dscgen.runtime.cpu.changing import ChangingInputs
from dscgen.runtime.cpu.faces import is_aligned, listed_links, with_interfaces
from dscgen.runtime.cpu.factors import with_offsets
from dscgen.runtime.cpu.order import Meeting, Order
from dscgen.runtime.cpu.program import Program
from dscgen.runtime.cpu.regions import Regions
from dscgen.runtime.cpu.routes import Routes
from dscgen.runtime.cpu.uniform_inputs import (
    known_arguments,
    known_inputs,
    ordered,
    settled_branches,
)
from dscgen.runtime.engine import Request
from dscgen.runtime.single_precision import out_of_range
from dscgen.support.arrays import Integers
from dscgen.support.errors import DscgenWarning
from dscgen.support.threads import available_threads


class Fitted(NamedTuple):
    """A kernel, and what is needed to lay the problem out for it."""

    program: Program
    order: Order
    links: Meeting
    regions: Callable[[Integers], Integers]
    """Gives the region of the cells between any storage indices."""
    images: list[Images] | None
    inputs: ChangingInputs
    scalars: list[float]


def fitted(request: Request, routes: Routes, by_sample: bool) -> Fitted:
    """Builds the kernel of a request, whose sweeps serve the monitors as `routes` has it.

    With `by_sample`, the plan's premises may turn out false in some cell.
    """
    cycle, problem, retained = request.cycle, request.problem, request.retained
    communicator, division = problem.mesh.communicator, problem.mesh.division
    threads = available_threads()
    if request.precision == "float32" and (why := out_of_range(cycle, problem, request.time_step)):
        message = f"{why}, so float32 may underflow and give wrong results. Use float64."
        warnings.warn(message, DscgenWarning, stacklevel=2)
    order, images = ordered(request)
    kept = (
        {image[var][0] for image in images for var in retained.variables}
        if images
        else retained.variables
    )
    if request.is_complex:
        cycle = cached(f"parts {cycle.fingerprint}", lambda: in_parts(request.cycle))
        images = images and list(map(_in_parts, images))
        kept = {part_of(var, i) for var in kept for i in (0, 1)}

    inputs = ChangingInputs(problem, request.inputs)
    changing = frozenset(var for var in inputs.variables if var.role == Role.PARAMETER)
    known = known_inputs(order, request.inputs) | inputs.known
    links = listed_links(order)
    # A part may be all blocks by chance. Its state must still be that of the whole mesh.
    is_in_blocks = order.loose.start == order.loose.stop and (not division or division.blocks)
    regions = Regions(order, {*known, *changing}, not retained.everywhere)
    facts = Facts(
        known,
        [known_arguments(w, request.inputs) | inputs.timed(i) for i, w in enumerate(problem.walls)],
        settled_branches(cycle, order, known, changing, may_compile=True, by_sample=by_sample),
        all_in_blocks=communicator.all(is_in_blocks) and not retained.messages,
        aligned=communicator.all(is_in_blocks and is_aligned(order, with_interfaces(order, links))),
        regions=regions.known,
        inputs=changing,
        timed=inputs.timed(),
        kept=frozenset(kept),
        in_parts=request.is_complex,
        fused=tuple(route.reduced for route in routes.fused),
        watched=routes.watched,
    )
    with communicator.leader_first():
        facts = facts._replace(vector_bytes=find_toolchain().vector_bytes)
        plan, kernel = kernel_of(cycle, request.precision, facts)
    has_offsets = with_offsets(plan, order)
    with communicator.leader_first():
        if has_offsets:
            plan, kernel = kernel_of(cycle, request.precision, facts, has_offsets)
        library = library_of(kernel)
    threads = threads if library.has_openmp else 1
    program = Program(cycle, plan, kernel, library, threads, bool(request.inputs))
    arranged, signatures = regions.arranged(order, plan)
    if arranged is not order:
        links = listed_links(arranged)
    between = partial(regions.between, plan, signatures)
    return Fitted(program, arranged, links, between, images, inputs, inputs.scalars(problem))


def _in_parts(images: Images) -> Images:
    return {
        part_of(var, i): (part_of(old, i), sign)
        for var, (old, sign) in images.items()
        for i in (0, 1)
    }
