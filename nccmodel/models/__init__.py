"""The Pyomo models, and the bridge to Ipopt and to Pyomo's other solvers."""
