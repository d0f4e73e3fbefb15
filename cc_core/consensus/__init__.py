"""Constraint consensus on a model's evaluator."""
