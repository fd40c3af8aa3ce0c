"""What the benchmarks share."""

from __future__ import annotations

import gc
import math
import multiprocessing
import signal
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

import nccmodel as ncc

T = TypeVar("T")
_LEAST_SECONDS = 1  # quick solvers are sampled for this long, as a shared machine's speed drifts
_ENOUGH_SECONDS = 5  # beyond this, a first run's page faults no longer matter


def needs_another_run(times: list[float], runs: int = 3) -> bool:
    return sum(times) < (_ENOUGH_SECONDS if len(times) < runs else _LEAST_SECONDS)


def best_of(work: Callable[[], T], runs: int = 3) -> tuple[float, T]:
    """The least CPU time of several runs, and the result."""
    times: list[float] = []
    while needs_another_run(times, runs):
        result = None  # so that two results are never in memory together
        if times and times[-1] > _LEAST_SECONDS:
            gc.collect()  # a result holds reference cycles
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return min(times), result  # type: ignore[return-value]


def cpu_time_within(seconds: float, work: Callable[[], T]) -> tuple[float, T | None]:
    """As best_of, in a forked process. Infinite if a run takes more than these seconds."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()

    def limited() -> T:
        signal.setitimer(signal.ITIMER_PROF, seconds)  # whose signal ends the process, even inside a solver
        result = work()
        signal.setitimer(signal.ITIMER_PROF, 0)
        return result

    process = context.Process(target=lambda: theirs.send(best_of(limited)), daemon=True)
    process.start()
    theirs.close()
    try:
        return ours.recv()
    except EOFError:
        process.join()
        if process.exitcode != -signal.SIGPROF:
            raise RuntimeError("the measured process failed") from None
        return math.inf, None


def full_solve(network: ncc.Network, method: str, **options: Any) -> ncc.Equilibrium:
    """A solve with its tables, which are otherwise made on first use."""
    result = ncc.solve(network, method, **options)
    assert result.tables
    return result


def peak_megabytes() -> float:
    """Of this whole process, the interpreter and the input tables included."""
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def verdict(what: str, value: float, at_least: float | None = None, at_most: float | None = None) -> None:
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    target = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    print(f"{what}: {value:.3g} (target: {target}) {'met' if met else 'MISSED'}", flush=True)
