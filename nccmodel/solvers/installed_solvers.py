"""Which outside solvers work here, found by solving a duopoly with each."""

from __future__ import annotations

from nccmodel.errors import NoEquilibriumError, SolverError
from nccmodel.network.network import Network
from nccmodel.solvers.methods import PYOMO_METHODS
from nccmodel.solvers.solve import solve

KNOWN = (
    "nccmodel_ipopt",
    "ipopt",
    "cyipopt",
    "pounce",
    "highs",
    "gurobi",
    "cplex",
    "xpress",
    "scip",
    "mosek",
    "knitroampl",
    "path",
)


def installed_solvers() -> list[dict[str, str]]:
    duopoly = Network.from_tables(
        {"market": ["M"], "intercept": 10, "slope": 1}, {"firm": ["A", "B"], "linear_cost": [1, 2]}
    )
    rows = []
    for name in KNOWN:
        working, status, detail = [], "", ""
        for method in PYOMO_METHODS:
            try:
                label = solve(duopoly, method, solver=name, time_limit=20).solver
                working.append(method)
            except (SolverError, NoEquilibriumError) as error:
                if status in ("", "unfit"):
                    status, detail = (
                        getattr(error, "reason", "failed"),
                        "" if getattr(error, "reason", "") == "missing" else str(error),
                    )
        if working:
            status, detail = "works", ", ".join(working) + (f", as {label}" if label != name else "")
        rows.append({"solver": name, "status": status, "detail": detail})
    return rows
