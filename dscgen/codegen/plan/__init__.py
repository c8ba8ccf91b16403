"""From a cycle, and what is known of a problem's inputs, to the loops of a kernel."""
