"""L D L' factorisations of sparse symmetric matrices: one interface, and the two libraries behind it.

The matrices are quasi-definite, so any order of pivots will do in exact arithmetic. With rounding it may not,
and callers check what they get.

SciPy's SuperLU is not used anywhere. After a pivot of exactly zero it carries on with a row unassigned,
reads memory that it never wrote, and can end the process. No shift of the diagonal rules such a pivot out.
"""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
import qdldl
import rslab
from scipy import sparse

from nccmodel.linalg.linalg_settings import SETTINGS
from nccmodel.maths.functions import Array

AMD_DENSE = 10.0  # QDLDL's minimum degree puts rows last that are longer than this times sqrt(size)
_NEVER = 2**62
_POLL_SECONDS = 0.05
_deadline = ContextVar("deadline", default=math.inf)


@contextmanager
def factoring_until(deadline: float) -> Iterator[None]:
    """Once time.perf_counter() passes the deadline, factorisations stop, and their solutions are NaN."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    return _deadline.get() - time.perf_counter()


class Cost(NamedTuple):
    """Predicted nanoseconds."""

    factor: float = 0.0
    solve: float = 0.0
    set_up: float = 0.0

    def total(self, factorisations: int) -> float:
        return self.set_up + factorisations * (self.factor + SETTINGS.solves * self.solve)


class SymmetricSolver:
    """Solves systems of one pattern, which is given as an upper triangle with a full diagonal."""

    cost = Cost()
    _values: Array | None = None
    _factored = False

    def solve(self, values: Array, rhs: Array) -> Array:
        """Factors the matrix of these `values` unless the last call did. NaN if that is impossible."""
        if not len(rhs):
            return rhs
        if values is not self._values:
            self._values, self._factored = values, seconds_left() > 0 and self._factor(values)
        return self._substitute(rhs) if self._factored else np.full(len(rhs), np.nan)

    def _factor(self, values: Array) -> bool:
        raise NotImplementedError

    def _substitute(self, rhs: Array) -> Array:
        raise NotImplementedError


class SimplicialLdl(SymmetricSolver):
    """QDLDL, a column at a time in its own minimum-degree order. The quickest where columns are short."""

    def __init__(self, upper: sparse.csc_array) -> None:
        self._matrix = sparse.csc_matrix(upper)
        self._solver: Any = None

    def _factor(self, values: Array) -> bool:
        self._matrix.data = values
        if self._solver is not None:
            self._solver.update(self._matrix, upper=True)  # stops without a word at a zero pivot
            return True
        try:
            self._solver = qdldl.Solver(self._matrix, upper=True)
        except (RuntimeError, ValueError):  # a zero pivot, or nothing but zeros
            return False
        return True

    def _substitute(self, rhs: Array) -> Array:
        return self._solver.solve(rhs)


class SupernodalLdl(SymmetricSolver):
    """RSLAB, which treats runs of like columns as dense blocks. Making one costs only the analysis."""

    def __init__(self, upper: sparse.csc_array, dissect: bool = False) -> None:
        """The order is approximate minimum degree (AMD), or nested dissection."""
        lower = sparse.csc_array((np.arange(1.0, upper.nnz + 1), upper.indices, upper.indptr), upper.shape)
        lower = sparse.csc_matrix(lower.T)
        self._source = lower.data.astype(upper.indptr.dtype) - 1
        lower.data[:] = 1
        self._analysis = _on_a_new_thread(
            lambda: rslab.analyze(
                lower,
                path="ldlt",
                ordering="metis" if dissect else "amd",  # RSLAB's own code, after the method of METIS
                amd_dense_alpha=AMD_DENSE,
                compress_max_ratio=0.0,  # so that the minimum-degree order is the same as QDLDL's
                **SETTINGS.dissection,
                threads=_threads(),
                solve_par_min_work=_NEVER,
                preconditioner=SETTINGS.least_pivot,
            )
        )
        self._factors: Any = None
        columns, rows = np.array(self._analysis.front_dims, float).T
        self.supernodes, self.entries = len(columns), int(self._analysis.factor_nnz)
        self.stored = float(columns @ (rows - (columns - 1) / 2))  # the entries, and zeros within the blocks
        self.flops = float((rows**3 - (rows - columns) ** 3).sum() / 3)

    def _factor(self, values: Array) -> bool:
        self._factors, stop = None, rslab.Interrupt()  # the old factors go first, to save memory
        try:
            self._factors = _on_a_new_thread(
                lambda: self._analysis.factor(values[self._source], interrupt=stop), stop.cancel
            )
        except (RuntimeError, ValueError):  # interrupted, or not finite
            return False
        return True

    def _substitute(self, rhs: Array) -> Array:
        return self._factors.solve(rhs)


def _threads() -> int | None:
    """As many as BLAS is told to use. With None, RSLAB takes up to four where they pay."""
    told = (os.environ.get(f"{library}_NUM_THREADS", "") for library in ("OMP", "OPENBLAS"))
    return next((int(count) for count in told if count.isdecimal() and int(count)), None)


def _on_a_new_thread(work: Callable[[], Any], stop: Callable[[], None] = lambda: None) -> Any:
    """The result of `work`. Calls `stop` at the deadline, and on Ctrl-C.

    RSLAB keeps a pool of workers for each thread that calls it. A forked process would inherit the pool but
    not the workers, and wait for ever. So no thread that lasts may call it, but for serial substitutions.
    """
    with ThreadPoolExecutor(1) as thread:
        result = thread.submit(work)
        try:
            while wait([result], _POLL_SECONDS).not_done and seconds_left() > 0:
                pass
        finally:
            stop()
    return result.result()


def gram_pivots(rows: sparse.sparray, shift: float) -> Array:
    """By row, its pivot in rows rows' + shift: its squared distance from the rows eliminated before it."""
    products = sparse.triu(rows @ rows.T, format="csc")
    while True:
        try:
            shifted = sparse.csc_matrix(products + shift * sparse.eye_array(rows.shape[0]))
            _, pivots, order = qdldl.Solver(shifted, upper=True).factors()
            return pivots[np.argsort(order)]
        except RuntimeError:  # rounding cancelled the shift exactly
            if not (shift := 3 * shift) < 1:
                raise
