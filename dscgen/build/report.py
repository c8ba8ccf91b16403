"""What the compiler says it has vectorised."""

import re

from dscgen.build.toolchain import find_toolchain
from dscgen.cache import cached_bytes, private_folder

_VECTORISED = re.compile(r"^kernel\.c:(\d+):\d+: \w+: (?:loop vectorized|vectorized loop)", re.M)


def vectorised_lines(source: str) -> set[int]:
    """The lines, counted from 1, at which the compiler reports a vectorised loop.

    For a loop under `#pragma omp simd`, clang names the pragma and gcc a line of the body.
    """
    toolchain = find_toolchain()
    flag = "-Rpass=loop-vectorize" if "clang" in toolchain.version else "-fopt-info-vec-optimized"

    def produce() -> bytes:
        with private_folder() as folder:
            return toolchain.compile(source, folder, flag, "-S").encode()

    report = cached_bytes(repr(("report", source, toolchain)), produce).decode()
    return {int(line) for line in _VECTORISED.findall(report)}
