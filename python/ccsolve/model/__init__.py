"""`Model`, its sources, presolve and substructure."""
