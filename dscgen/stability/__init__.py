"""Whether a problem is stable, and up to which step."""

from dscgen.stability.choice import choose_step
from dscgen.stability.process import Alpha, Process
from dscgen.stability.search import find_counterexample
from dscgen.stability.verdict import Stability, check_stability

__all__ = ["Alpha", "Process", "Stability", "check_stability", "choose_step", "find_counterexample"]
