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
from nccmodel.maths.expression import FUNCTIONS, Maths

CASADI: Maths = {"array": casadi.DM, **{name: getattr(casadi, name) for name in FUNCTIONS}}
# Relaxed bounds would let Ipopt evaluate x^1.5 or a logarithm outside its domain.
QUIET_IPOPT: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "bound_relax_factor": 0.0,
    "mu_strategy": "adaptive",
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


def run_ipopt(nlp: dict[str, Any], options: dict[str, Any]) -> Callable[..., tuple[dict[str, Any], str]]:
    """A function from bounds and a start to Ipopt's solution, with its iterations, and its status."""
    settings: dict[str, Any] = {
        "ipopt": options,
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
