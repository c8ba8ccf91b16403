"""Kernels for C programs: one source and one header, which serve any mesh without Python."""
