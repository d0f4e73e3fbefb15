"""Turns an unchanged Python function into a graph, by running it on symbolic numbers. `trace.py` is the entry."""
