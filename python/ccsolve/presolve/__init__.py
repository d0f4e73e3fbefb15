"""What is learnt from a model without a search: bounds, proofs, structure and submodels."""
