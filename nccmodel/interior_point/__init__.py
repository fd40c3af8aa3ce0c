"""A primal-dual interior-point method for the mixed complementarity problem."""
