"""Ports: their modes, the waves that pass them, and the S-parameters between them."""
