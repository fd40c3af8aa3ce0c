"""What we know of each family of solvers, and which family a name, file or object belongs to."""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Kind:
    """The defaults only tighten tolerances, or say when to stop."""

    degree: float = math.inf  # the highest polynomial degree that Pyomo passes to it
    time_option: str | None = None
    defaults: dict[str, Any] = field(default_factory=dict)
    package: str | None = None
    conditions: Literal["as_gap", "too", "only"] = "as_gap"  # whether it reads Complementarity blocks
    gap_defaults: dict[str, Any] = field(default_factory=dict)  # further defaults, for the gap form
    potential_defaults: dict[str, Any] = field(default_factory=dict)
    sos_defaults: dict[str, Any] | None = None  # given if it solves an MPEC globally, from SOS1 pairs
    convex_only: bool = False  # apart from those pairs and any integers
    is_ipopt: bool = False  # it takes Ipopt's options, and gives duals as Ipopt does
    blocks_python: bool = False  # no Python thread runs while it solves
    constant_exponents: bool = False  # its interface takes a Param in an exponent for a variable


_IPOPT_DEFAULTS = {"tol": 1e-10, "bound_relax_factor": 0, "mu_strategy": "adaptive"}
# Where multipliers are not unique, Ipopt closes the gap and then derails in search of a smaller dual error.
IPOPT_ON_THE_GAP = {
    "tol": 1e-6,
    "compl_inf_tol": 1e-10,
    "constr_viol_tol": 1e-9,
    "acceptable_iter": 5,
    "max_iter": 1000,
}
# For a second run: more iterations than the adaptive barrier takes, but steadier on degenerate networks.
IPOPT_SLOW_AND_SURE = {
    "mu_strategy": "monotone",
    "perturb_always_cd": "yes",
    "compl_inf_tol": 1e-12,
    "mumps_permuting_scaling": 0,  # with dependent rows, MUMPS's default can fail on the very first matrix
}
PROVED_GAP = 1e-6  # between a global solver's point and its bound: as near as its tolerances allow
_EVEN_WEIGHTS = 100  # stakes differ about this much even between periods of one weight
_PRODUCT_IN_THE_LIGHTEST = 1e-10

IN_PROCESS_IPOPT = Kind(package="cyipopt", gap_defaults=IPOPT_ON_THE_GAP, is_ipopt=True)
PATH = Kind(time_option="time_limit", conditions="only")
META_SOLVER = Kind(conditions="only")
# The first pattern that is found in the lower-case name decides.
_KINDS = {
    r"^path(ampl)?(?![a-z])": PATH,
    r"^mpec_": META_SOLVER,
    "knitroampl": Kind(conditions="too"),
    "appsi_highs|glpk|cbc": Kind(1),
    "gurobi": Kind(
        2,
        "TimeLimit",
        {"BarConvTol": 1e-10},
        "gurobipy",
        sos_defaults={"MIPGap": PROVED_GAP, "NonConvex": 2, "PreSOS1BigM": 0, "DualReductions": 0},
    ),
    # Neither can be trusted with products of unbounded variables: CPLEX ends as unbounded, and Xpress makes
    # up bounds and can miss the optimum.
    "cplex": Kind(
        2, "timelimit", {}, "cplex", sos_defaults={"mip_tolerances_mipgap": PROVED_GAP}, convex_only=True
    ),
    "xpress": Kind(2, "timelimit", {}, "xpress", sos_defaults={"miprelstop": PROVED_GAP}, convex_only=True),
    "highs": Kind(2, "time_limit", {"qp_regularization_value": 1e-12}, "highspy"),
    "mosek": Kind(2, "dparam.optimizer_max_time", {}, "mosek"),
    # SCIP would branch without end to prove what we check ourselves. The least gap is 0, so only an
    # absolute limit on it can be met.
    "scip(?!y)": Kind(
        time_option="limits/time",
        package="pyscipopt",
        gap_defaults={"limits/absgap": 1e-7},
        potential_defaults={"limits/gap": 1e-5, "constraints/nonlinear/assumeconvex": True},
        sos_defaults={"limits/gap": PROVED_GAP, "limits/absgap": PROVED_GAP},
        blocks_python=True,
        constant_exponents=True,
    ),
    "pounce": Kind(
        math.inf,
        "max_wall_time",
        _IPOPT_DEFAULTS,
        "pounce-solver",
        gap_defaults=IPOPT_ON_THE_GAP,
        is_ipopt=True,
    ),
    "cyipopt|nccmodel_ipopt": IN_PROCESS_IPOPT,
    "ipopt": Kind(math.inf, "max_cpu_time", _IPOPT_DEFAULTS, gap_defaults=IPOPT_ON_THE_GAP, is_ipopt=True),
}


def ipopt_for_weights(options: dict[str, Any], spread: float) -> dict[str, Any]:
    """The barrier is the same in all periods, so it must fall until the lightest no longer feels it."""
    if not spread:
        return options
    depth = _PRODUCT_IN_THE_LIGHTEST / max(spread, _EVEN_WEIGHTS)
    options = options | {"compl_inf_tol": min(depth, options.get("compl_inf_tol", math.inf))}
    if spread > _EVEN_WEIGHTS:  # Ipopt's own scaling and early stop would see only the heavy periods
        options |= {"acceptable_iter": 0, "nlp_scaling_method": "none"}
    return options


def name_of(solver: Any) -> str:
    if isinstance(solver, str | os.PathLike):
        return str(solver)
    name = getattr(solver, "name", None) or type(solver).__name__
    if name == "asl":  # Pyomo's interface to any NL executable
        name = solver.options.solver or solver.executable() or name
    return str(name)


def kind_of(solver: Any) -> Kind:
    """Of a file only the last part counts: its folders say nothing of the solver."""
    name = re.split(r"[/\\:]", name_of(solver))[-1].lower()
    return next((kind for pattern, kind in _KINDS.items() if re.search(pattern, name)), Kind())
