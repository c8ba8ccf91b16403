"""Whether a problem is stable, and up to which step."""

from dscgen.stability.choice import choose_step
from dscgen.stability.verdict import Stability, check_stability

__all__ = ["Stability", "check_stability", "choose_step"]
