"""Complementary pairs and special ordered sets: smooth stand-ins, a local solver, and a form with binary variables."""
