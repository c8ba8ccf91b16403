"""From the equations of a scheme to its maps R and C, and showing them."""
