"""The time limit on a result's tables, in which a single shadow price can take a linear programme."""

from __future__ import annotations

import _thread
import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

from nccmodel.errors import TimeLimitError
from nccmodel.results.equilibrium import TOTALS, Equilibrium, settings_of

LEAST_SECONDS = 2.0  # so that an answer found at the last moment is still printed
_FIRST = ("periods", "markets")  # nothing can be printed without them
_SIGNAL = getattr(signal, "SIGALRM", None) or signal.Signals["SIGBREAK"]  # Windows has no alarm


class _Expired(BaseException):
    """Like KeyboardInterrupt, it must pass the handlers of ordinary errors."""


def with_timely_tables(result: Equilibrium, time_limit: float | None) -> Equilibrium:
    """The result with the tables that are ready when its solve's time is up, and a note on the others."""
    if time_limit is None or threading.current_thread() is not threading.main_thread():
        return result
    names = sorted(result._names, key=lambda name: name not in _FIRST)
    totals, ready = {}, {}
    with _stopped_after(max(time_limit - result.timings["total"], LEAST_SECONDS)):
        totals = {name: getattr(result, name) for name in TOTALS}
        for name in names:
            ready[name] = result._table(name)
    if not (late := [name for name in names if name not in ready]):
        return result
    trouble = f"not ready within the time limit of {time_limit:g} s"
    if late[0] in _FIRST:
        raise TimeLimitError(f"an equilibrium was found, but its prices were {trouble}; raise it.", result)
    return Equilibrium(
        ({name: ready[name] for name in result._names if name in ready}, totals, settings_of(result)),
        status=result.status,
        method=result.method,
        solver=result.solver,
        residual=result.residual,
        iterations=result.iterations,
        timings=result.timings,
        notes=[*result.notes, f"These tables were {trouble}, and are left out: {', '.join(late)}."],
        trace=result._trace,
    )


@contextlib.contextmanager
def _stopped_after(seconds: float) -> Iterator[None]:
    """Leave the block when the time is up, or as soon after as compiled code returns."""
    running = True

    def stop(*_: Any) -> None:
        if running:
            raise _Expired

    timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), _thread.interrupt_main, [_SIGNAL])
    earlier = signal.signal(_SIGNAL, stop)
    try:
        with contextlib.suppress(_Expired):
            timer.start()
            yield
            running = False
    finally:
        running = False
        timer.cancel()
        timer.join()
        signal.signal(_SIGNAL, earlier)
