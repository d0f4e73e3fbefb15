"""The loops that are built once for each instruction set."""
