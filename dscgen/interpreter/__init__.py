"""The reference interpreter: a cycle's terms evaluated with NumPy, as they were derived."""
