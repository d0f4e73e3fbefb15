"""AMPL's .nl file format."""
