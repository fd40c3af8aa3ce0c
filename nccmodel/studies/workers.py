"""Scenarios on local cores or a Dask cluster. Both carry on when a worker is lost."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from nccmodel.errors import InputError
from nccmodel.studies.scenarios import Record, Runner, Scenario, failure, run_all

_LOST = "its worker died while solving it; run the sweep again to retry"


def _runs(scenarios: Sequence[Scenario], workers: int) -> list[Sequence[Scenario]]:
    """Neighbours stay together for warm starts, in runs short enough that a kill loses little work."""
    length = min(16, max(1, len(scenarios) // (4 * workers)))
    return [scenarios[first : first + length] for first in range(0, len(scenarios), length)]


def _lost(scenario: Scenario) -> Record:
    return failure(scenario, _LOST)


def _start_worker() -> None:
    def leave_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()


def _on_pool(
    job: Runner, runs: list[Sequence[Scenario]], jobs: int, unfinished: list[Scenario]
) -> Generator[Record, None, None]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, initializer=_start_worker)
    try:
        futures = {}
        for run in runs:
            try:
                futures[pool.submit(run_all, job, run)] = run
            except BrokenProcessPool:
                unfinished += run
        for future in as_completed(futures):
            try:
                yield from future.result()
            except BrokenProcessPool:
                unfinished += futures[future]
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def on_cores(job: Runner, scenarios: Sequence[Scenario], jobs: int) -> Generator[Record, None, None]:
    remaining = list(scenarios)
    while remaining:
        unfinished: list[Scenario] = []
        yield from _on_pool(job, _runs(remaining, jobs), jobs, unfinished)
        if len(unfinished) == len(remaining):  # no progress: try one alone, as it may be what kills workers
            fatal: list[Scenario] = []
            yield from _on_pool(job, [[unfinished.pop(0)]], 1, fatal)
            yield from map(_lost, fatal)
        remaining = unfinished


def on_cluster(job: Runner, scenarios: Sequence[Scenario], scheduler: Any) -> Generator[Record, None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a cluster needs Dask; install nccmodel's dask extra, or use jobs for local cores"
        ) from None
    with contextlib.ExitStack() as stack:
        try:
            client = (
                scheduler
                if isinstance(scheduler, distributed.Client)
                else stack.enter_context(distributed.Client(scheduler))
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach the Dask scheduler {scheduler} ({error}); check its address"
            ) from None
        # A task, unlike scattered data, outlives its worker.
        shared = client.submit(_identity, job, pure=False)
        runs = {
            client.submit(run_all, shared, run, pure=False): run
            for run in _runs(scenarios, max(len(client.nthreads()), 1))
        }
        stack.callback(lambda: client.status == "running" and client.cancel(list(runs)))
        pending = distributed.as_completed(list(runs))
        for future in pending:
            run = runs.pop(future)
            try:
                yield from future.result()
            except distributed.KilledWorker:
                for scenario in run if len(run) > 1 else ():
                    runs[retry := client.submit(run_all, shared, [scenario], pure=False)] = [scenario]
                    pending.add(retry)
                yield from map(_lost, run if len(run) == 1 else ())
            except Exception as error:
                raise InputError(
                    f"the Dask cluster failed ({error!r}); check that its workers have nccmodel, "
                    "and run the sweep again"
                ) from error


def _identity(job: Runner) -> Runner:
    return job
