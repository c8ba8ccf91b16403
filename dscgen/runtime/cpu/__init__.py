"""Laying a problem out in memory, and running its compiled kernel."""
