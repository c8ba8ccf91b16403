"""What this machine's caches hold and how quick they are, measured once and kept."""

import json
from contextlib import suppress
from functools import cache
from pathlib import Path

from dscgen.codegen.emit.render import render
from dscgen.codegen.jit.library import load_library
from dscgen.codegen.jit.toolchain import find_toolchain
from dscgen.runtime.cpu.storage import aligned
from dscgen.support.cache import cached_bytes

_USUAL_OWN_BYTES = 1 << 20  # where the system does not tell
SHARED_SIZES = (3 << 19, 3 << 20, 6 << 20)
"""What a thread may be able to count on of the last-level cache, which it shares."""
_BEYOND_CACHES = 1 << 27  # bytes, for all threads together
_ROUNDS = 8  # the quickest counts, since other work can only slow one down
_DECLARATIONS = "double dsc_update_seconds(double *values, int64_t count, int threads, int rounds);"


@cache
def own_bytes() -> int:
    """Returns the size of a core's own cache."""
    with suppress(OSError, ValueError):
        size = Path("/sys/devices/system/cpu/cpu0/cache/index2/size").read_text()
        return 1024 * int(size.strip().removesuffix("K"))
    return _USUAL_OWN_BYTES


def shared_costs(threads: int) -> list[float]:
    """Returns the time per byte when each thread updates `SHARED_SIZES`, over main memory's."""
    sizes = [*SHARED_SIZES, max(_BEYOND_CACHES // threads, 4 * SHARED_SIZES[-1])]

    def measure() -> bytes:
        library = load_library(render("fitted/bandwidth.c.j2"), _DECLARATIONS)
        values = aligned(threads * sizes[-1] // 8, "float64")
        start = library.ffi.cast("double *", values.ctypes.data)
        costs = [library.lib.dsc_update_seconds(start, n // 8, threads, _ROUNDS) / n for n in sizes]
        return json.dumps([cost / costs[-1] for cost in costs[:-1]]).encode()

    return list(
        json.loads(cached_bytes(repr(("caches", find_toolchain(), sizes, threads)), measure))
    )
