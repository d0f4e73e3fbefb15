"""Memory, clock, threads, errors and bounds."""
