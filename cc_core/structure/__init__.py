"""Structure that is read off the expression graph."""
