"""A module for each source of models."""
