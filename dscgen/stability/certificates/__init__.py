"""Proofs of stability, as conditions on small matrices."""
