"""Checking a scheme: its code against its equations, and those against their limit."""

from dscgen.verify.checks import verify
from dscgen.verify.consistency.dispersion import Branches, Dispersion
from dscgen.verify.consistency.pde import PDE
from dscgen.verify.consistency.verdict import Consistency
from dscgen.verify.report import Check, Verification

__all__ = ["PDE", "Branches", "Check", "Consistency", "Dispersion", "Verification", "verify"]
