"""A generator of C kernels for dual scattering channel schemes."""

__version__ = "0.1.0"
