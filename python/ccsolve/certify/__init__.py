"""What may be said of a point or a model. Each verdict is checked here on the original model, whoever proposed it."""
