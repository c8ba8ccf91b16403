"""Kernels for C programs: one source and one header, which serve any mesh without Python."""

from dscgen.emit.standalone.files import generate

__all__ = ["generate"]
