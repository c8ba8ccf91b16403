"""The shipped schemes, one to a file. Installed as `dscgen.specs`."""
