"""Sparing a command's own process the work that a short run would feel."""

import atexit
import ctypes
import gc
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

from dscgen.support.blas import start_on_one_thread

_OBJECTS_PER_COLLECTION = 500_000  # set-up makes many objects and little garbage
_REUSED_BYTES = 8 << 20
_M_ARENA_MAX = -8  # an option of mallopt
_UNUSED = ("f2py", "testing", "ctypeslib", "char", "rec")  # parts of NumPy


def own_process() -> None:
    """Set up a process that does nothing but one command. NumPy must not be imported yet."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # or Python would search every module for garbage as it ends
    start_on_one_thread()
    bytes(_REUSED_BYTES)  # glibc then keeps blocks up to this size, and their pages, for reuse
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(_M_ARENA_MAX, 1)  # or each thread of the set-up keeps the memory that it frees


def defer_unused_imports() -> None:
    """Load some parts of NumPy only when they are used. SciPy's import merely names them all."""
    import numpy

    for part in _UNUSED:
        if (
            (name := f"numpy.{part}") not in sys.modules
            and (spec := find_spec(name))
            and spec.loader
        ):
            spec.loader = LazyLoader(spec.loader)
            sys.modules[name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)
