"""From derived maps to C, and from C to a loaded library."""
