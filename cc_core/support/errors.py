"""The error that the core raises for a model it cannot take."""


class ModelError(ValueError):
    """A model is damaged, too large, or uses a feature that is not supported."""
