"""What a problem and the processor let a kernel take for granted."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import NamedTuple

from dscgen.codegen.plan.plan import LINE_BYTES, Reduced
from dscgen.codegen.plan.specialise import Known, Settled
from dscgen.ir.store import fingerprint
from dscgen.ir.variables import Var


class Facts(NamedTuple):
    """With the cycle and the precision, these decide a plan."""

    known: Known
    arguments: Sequence[Known]
    """What is known of each wall's."""
    settled: Settled
    all_in_blocks: bool
    """Whether the kernel may be a stencil."""
    vector_bytes: int = LINE_BYTES
    aligned: bool = False
    """Whether cells meet between blocks, and at two-sided walls, as they do within a block."""
    regions: Sequence[Known] = ()
    """What more is known in some parts of the mesh."""
    inputs: frozenset[Var] = frozenset()
    """The parameters that may change between steps."""
    timed: Known = MappingProxyType({})
    """Those of them that are one number, each as an `input_value`."""
    kept: frozenset[Var] = frozenset()
    """Memory to hold though it would stay zero."""
    in_parts: bool = False
    """Whether the cycle is one of real and imaginary parts."""
    fused: tuple[Reduced, ...] = ()
    """The reductions that the sweep is to do itself."""
    watched: frozenset[str] = frozenset()
    """The outputs that others reduce or transform over many cells."""

    @property
    def fingerprint(self) -> str:
        """A digest of all the facts."""
        # A float's key is rounded, so the numbers go in as they are.
        tables = (self.known, self.timed, *self.arguments, {}, *self.regions)
        exact = [{var: term.value for var, term in table.items()} for table in tables]
        flags = (self.all_in_blocks, self.aligned, self.in_parts, len(self.arguments))
        sets = [sorted(map(repr, found)) for found in (self.inputs, self.kept, self.watched)]
        sets.append(list(map(repr, self.fused)))
        return fingerprint((exact, dict(self.settled), flags, self.vector_bytes, sets))
