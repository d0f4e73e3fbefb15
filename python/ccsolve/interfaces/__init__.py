"""The command, the AMPL protocol, SciPy's `minimize` and Pyomo's initialisation."""
