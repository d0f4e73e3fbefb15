"""Searches over integer variables."""
