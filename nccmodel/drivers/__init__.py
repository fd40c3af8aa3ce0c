"""Running outside solvers, the embedded Ipopt among them, on a Pyomo model."""
