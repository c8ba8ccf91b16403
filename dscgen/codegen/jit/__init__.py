"""C text to a loaded shared library."""
