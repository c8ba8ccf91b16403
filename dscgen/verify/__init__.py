"""Checking a scheme: its kernel against the interpreter, and that against its own equations."""

from dscgen.verify.checks import verify
from dscgen.verify.report import Check, Verification

__all__ = ["Check", "Verification", "verify"]
