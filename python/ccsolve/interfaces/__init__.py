"""The command, the AMPL protocol, Pyomo's solvers and initialisation, SciPy's `minimize`, and sweeps."""
