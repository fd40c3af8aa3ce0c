"""CasADi's arithmetic, and the Ipopt that its wheel holds."""

from __future__ import annotations

import contextlib
import io
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import casadi
from scipy import sparse

from nccmodel.drivers.threads import diverted, one_at_a_time
from nccmodel.errors import SolverError
from nccmodel.maths.expression import FUNCTIONS, Maths

CASADI: Maths = {"array": casadi.DM, **{name: getattr(casadi, name) for name in FUNCTIONS}}
# CasADi's wheel links METIS 4, which companies may only evaluate. MUMPS turns to it when it is left to choose
# its ordering, or is asked for one that it lacks, and SPRAL always does. These orderings are MUMPS's own.
_AMD, _AMF, _QAMD = 0, 2, 6
_WITHOUT_METIS = {"linear_solver": "mumps", "mumps_pivot_order": _AMF}
QUIET_IPOPT: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "bound_relax_factor": 0.0,  # or Ipopt would evaluate x^1.5 or a logarithm outside its domain
    "mu_strategy": "adaptive",
    "mumps_pivot_order": _AMF,  # cyipopt may be bound to the same libraries
}


def to_casadi(matrix: Any) -> casadi.DM:
    matrix = sparse.csc_matrix(matrix)
    matrix.sum_duplicates()
    rows, columns = matrix.shape
    return casadi.DM(
        casadi.Sparsity(rows, columns, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data
    )


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Turn Ctrl-C back into KeyboardInterrupt after compiled code has swallowed or renamed it."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    pressed = []

    def note(*_: Any) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed:
            raise KeyboardInterrupt from None


def _without_metis(options: dict[str, Any]) -> dict[str, Any]:
    """Options given here also beat those in a file ipopt.opt. Ipopt reads names and words in any case."""
    for name, value in options.items():
        option = name.lower().rpartition(".")[2]  # a prefix names a phase, such as resto.
        if (option == "mumps_pivot_order" and value not in (_AMD, _AMF, _QAMD)) or (
            option == "linear_solver" and str(value).lower() == "spral"
        ):
            raise SolverError(
                f"{name} = {value!r} could run the METIS 4 in CasADi's wheel, whose licence allows companies "
                f"only to evaluate it. Use mumps with a mumps_pivot_order of {_AMD}, {_AMF} or {_QAMD}, "
                "or an Ipopt of your own.",
                "unlicensed",
            )
    return _WITHOUT_METIS | options


def run_ipopt(nlp: dict[str, Any], options: dict[str, Any]) -> Callable[..., tuple[dict[str, Any], str]]:
    """A function from bounds and a start to Ipopt's solution, with its iterations, and its status."""
    settings: dict[str, Any] = {
        "ipopt": _without_metis(options),
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
    }
    with one_at_a_time(), interruptible():
        solver = casadi.nlpsol("nlp", "ipopt", nlp, settings)

    def solve(**arguments: Any) -> tuple[dict[str, Any], str]:
        with interruptible(), diverted("stderr", io.StringIO()):
            solution = solver(**arguments)
        statistics = solver.stats()
        return solution | {"iterations": statistics.get("iter_count")}, statistics["return_status"]

    return solve
