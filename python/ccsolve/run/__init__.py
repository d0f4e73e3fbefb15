"""What all methods share: the budget, workers, the store of optima, progress and the result."""
