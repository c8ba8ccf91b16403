"""Whether a problem is stable, and up to which step."""
