"""The budget, state and end of one search."""
