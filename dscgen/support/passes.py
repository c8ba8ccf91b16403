"""How many steps a kernel may take in one pass through memory."""

WHOLE_PASSES = 48
"""Runs advance by multiples of this many steps, which cut no pass through memory short."""
PASS_LENGTHS = tuple(n for n in range(2, WHOLE_PASSES) if WHOLE_PASSES % n == 0)
