"""A script that has cffi compile `kernel.c` and `kernel.h` of the current folder into `library`.

It runs as a process of its own because `FFI.compile` changes the working directory, obeys the
environment's flags and lets the compiler write to the terminal.
"""

import sys
from pathlib import Path

import cffi

# Undo the flags that Python itself was built with, and make a wrong declaration an error.
_FLAGS = [
    "-g0",
    "-fno-wrapv",
    "-Werror=implicit-function-declaration",
    "-Werror=incompatible-pointer-types",
    "-Werror=int-conversion",
]


def compile_extension(module: str, *flags: str) -> None:
    """Have cffi build the extension module."""
    ffi = cffi.FFI()
    ffi.cdef(Path("kernel.h").read_text(encoding="utf-8"))
    ffi.set_source(
        module,
        '#include "kernel.c"',
        extra_compile_args=[*flags, *_FLAGS],
        extra_link_args=list(flags),
        libraries=["m"],
    )
    Path(ffi.compile()).rename("library")


if __name__ == "__main__":
    try:
        compile_extension(*sys.argv[1:])
    except (cffi.CDefError, cffi.VerificationError) as error:
        sys.exit(f"error: {str(error)[:200]}")
