"""Verified Nash equilibria of Network Cournot Competition.

Names load on first use, so that importing the package loads neither Pyomo, CasADi nor matplotlib.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nccmodel.drivers.embedded_ipopt import EMBEDDED_IPOPT
    from nccmodel.errors import (
        InputError,
        MethodError,
        NccError,
        NoEquilibriumError,
        SolverError,
        TimeLimitError,
    )
    from nccmodel.io.cases import read_case, write_case
    from nccmodel.io.examples import example
    from nccmodel.io.matpower import read_matpower
    from nccmodel.io.pypsa_network import read_pypsa
    from nccmodel.io.results import read_results, write_results
    from nccmodel.models.complementarity import complementarity_model
    from nccmodel.models.embedding import embed
    from nccmodel.models.potential import potential_model
    from nccmodel.network.curves import (
        Cost,
        EntropyPrice,
        IsoelasticPrice,
        JointCost,
        LinearPrice,
        PolynomialPrice,
    )
    from nccmodel.network.network import Network
    from nccmodel.results.equilibrium import Equilibrium
    from nccmodel.solvers.diagnose import diagnose
    from nccmodel.solvers.mpec import solve_mpec
    from nccmodel.solvers.solve import solve
    from nccmodel.studies.calibration.calibrate import calibrate
    from nccmodel.studies.comparison.compare import compare
    from nccmodel.studies.leaders.solve_leaders import solve_leaders
    from nccmodel.studies.sensitivity import sensitivity
    from nccmodel.studies.sweep import sweep
    from nccmodel.views.network_plot import plot_network
    from nccmodel.views.output_plot import plot_output
    from nccmodel.views.payoff_plot import plot_payoff
    from nccmodel.views.period_plot import plot_duration, plot_periods
    from nccmodel.views.plots import plot_convergence, plot_shares
    from nccmodel.views.report import write_report
    from nccmodel.views.sweep_plot import plot_sweep

__version__ = "1.2.0"
__all__ = [
    "EMBEDDED_IPOPT", "Cost", "EntropyPrice", "Equilibrium", "InputError", "IsoelasticPrice", "JointCost",
    "LinearPrice", "MethodError", "NccError", "Network", "NoEquilibriumError", "PolynomialPrice",
    "SolverError", "TimeLimitError", "calibrate", "compare", "complementarity_model", "diagnose", "embed",
    "example", "plot_convergence", "plot_duration", "plot_network", "plot_output", "plot_payoff",
    "plot_periods", "plot_shares", "plot_sweep", "potential_model", "read_case", "read_matpower",
    "read_pypsa", "read_results", "sensitivity", "solve", "solve_leaders", "solve_mpec", "sweep",
    "write_case", "write_report", "write_results",
]  # fmt: skip
_HOMES = {
    "errors": "InputError MethodError NccError NoEquilibriumError SolverError TimeLimitError",
    "network.curves": "Cost EntropyPrice IsoelasticPrice JointCost LinearPrice PolynomialPrice",
    "network.network": "Network",
    "io.cases": "read_case write_case",
    "io.examples": "example",
    "io.matpower": "read_matpower",
    "io.pypsa_network": "read_pypsa",
    "io.results": "read_results write_results",
    "models.complementarity": "complementarity_model",
    "drivers.embedded_ipopt": "EMBEDDED_IPOPT",
    "models.embedding": "embed",
    "models.potential": "potential_model",
    "results.equilibrium": "Equilibrium",
    "solvers.diagnose": "diagnose",
    "solvers.mpec": "solve_mpec",
    "solvers.solve": "solve",
    "studies.calibration.calibrate": "calibrate",
    "studies.comparison.compare": "compare",
    "studies.leaders.solve_leaders": "solve_leaders",
    "studies.sensitivity": "sensitivity",
    "studies.sweep": "sweep",
    "views.network_plot": "plot_network",
    "views.output_plot": "plot_output",
    "views.payoff_plot": "plot_payoff",
    "views.period_plot": "plot_duration plot_periods",
    "views.sweep_plot": "plot_sweep",
    "views.plots": "plot_convergence plot_shares",
    "views.report": "write_report",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(import_module(f"nccmodel.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'nccmodel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)


if "pyomo.environ" in sys.modules:  # Pyomo is loaded anyway, so make our solver's name known to it
    import_module("nccmodel.drivers.embedded_ipopt")
