"""What the benchmarks share."""

from __future__ import annotations

import math
import multiprocessing
import signal
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

import nccmodel as ncc

T = TypeVar("T")
_ONE_RUN_ABOVE = 15  # seconds: beyond this, a first run's page faults no longer matter


def needs_another_run(times: list[float], runs: int = 3) -> bool:
    """Quick and slow solvers alike are sampled for 2 s, as a shared machine's speed drifts within that."""
    return (len(times) < runs or sum(times) < 2) and not (times and times[0] > _ONE_RUN_ABOVE)


def best_of(
    work: Callable[[], T], runs: int = 3, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, T]:
    times: list[float] = []
    while needs_another_run(times, runs):
        result = None  # so that two results are never in memory together
        began = clock()
        result = work()
        times.append(clock() - began)
    return min(times), result  # type: ignore[return-value]


def least_cpu_time(work: Callable[[], T]) -> tuple[float, T]:
    """Quick work is run again, as a first run also pays for loading code and for fresh memory."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 1.5:
        result = None
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return min(times), result  # type: ignore[return-value]


def cpu_time_within(seconds: float, work: Callable[[], T]) -> tuple[float, T | None]:
    """As least_cpu_time, in a forked process. Infinite if a run takes more than these seconds."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()

    def limited() -> T:
        signal.setitimer(signal.ITIMER_PROF, seconds)  # whose signal ends the process, even inside a solver
        result = work()
        signal.setitimer(signal.ITIMER_PROF, 0)
        return result

    process = context.Process(target=lambda: theirs.send(least_cpu_time(limited)), daemon=True)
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
