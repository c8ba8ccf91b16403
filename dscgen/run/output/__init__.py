"""The files that a run writes, how they are read back, and their pictures."""
