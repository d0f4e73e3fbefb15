"""From an expression graph to tapes, and running them."""
