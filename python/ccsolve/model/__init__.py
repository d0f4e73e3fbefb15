"""The compiled `Problem`, and the public `Model` that wraps it."""
