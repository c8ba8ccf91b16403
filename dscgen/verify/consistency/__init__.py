"""What a scheme approximates as its cells and its step shrink, found with power series."""
