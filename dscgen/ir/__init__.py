"""Expression graphs, and the linear algebra that the derivation does on them."""
