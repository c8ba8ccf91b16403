"""Whether a problem is stable, and up to which step."""

from dscgen.stability.choice import choose_step

__all__ = ["choose_step"]
