"""Many points at once: every root of a system, and samples of a feasible set."""
