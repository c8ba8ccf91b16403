"""States that are solved for rather than stepped to: steady, or harmonic at one frequency."""
