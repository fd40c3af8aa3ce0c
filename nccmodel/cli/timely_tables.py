"""The time limit on the tables that commands print, in which one shadow price can take a linear programme."""

from __future__ import annotations

import _thread
import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from nccmodel.errors import TimeLimitError
from nccmodel.results.equilibrium import TOTALS, Equilibrium, settings_of

if TYPE_CHECKING:
    from nccmodel.studies.comparison.compare import Comparison
    from nccmodel.studies.sensitivity import Sensitivity

LEAST_SECONDS = 2.0  # so that an answer found at the last moment is still printed
_FIRST = ("periods", "markets")  # nothing can be printed without them
_SIGNAL = getattr(signal, "SIGALRM", None) or signal.Signals["SIGBREAK"]  # Windows has no alarm


class _Expired(BaseException):
    """Like KeyboardInterrupt, it must pass the handlers of ordinary errors."""


class TableClock:
    """The time that some solves have left of their limits, to be spent on their tables."""

    def __init__(self, time_limit: float | None, seconds_spent: Iterable[float]) -> None:
        self._limit, self._left = time_limit, math.inf
        if time_limit is not None and threading.current_thread() is threading.main_thread():
            self._left = max(sum(time_limit - spent for spent in seconds_spent), LEAST_SECONDS)

    def in_time(self, work: Callable[[], object]) -> bool:
        """Do the work until the time is up, and say whether it was finished."""
        if self._left > 0:
            start = time.perf_counter()
            with _stopped_after(self._left) if self._left < math.inf else contextlib.nullcontext():
                work()
                self._left -= time.perf_counter() - start
                return True
        self._left = 0.0
        return False

    def error(self, tables: str, result: Equilibrium) -> TimeLimitError:
        """For tables without which nothing can be printed."""
        return TimeLimitError(f"an equilibrium was found, but {tables} were {self._late}; raise it.", result)

    def note(self, tables: Iterable[str]) -> str:
        return f"These tables were {self._late}, and are left out: {', '.join(tables)}."

    @property
    def _late(self) -> str:
        return f"not ready within the time limit of {self._limit:g} s"


def timely_result(result: Equilibrium, clock: TableClock) -> Equilibrium:
    """The result with the tables that are ready in time, and a note on the others."""
    names = sorted(result._names, key=lambda name: name not in _FIRST)
    clock.in_time(lambda: [result.welfare, *map(result._table, names)])
    if not (late := [name for name in names if name not in result._tables]):
        return result
    if late[0] in _FIRST or "_totals" not in vars(result):
        raise clock.error("its prices", result)
    ready = {name: result._table(name) for name in result._names if name not in late}
    return Equilibrium(
        (ready, {name: getattr(result, name) for name in TOTALS}, settings_of(result)),
        status=result.status,
        method=result.method,
        solver=result.solver,
        residual=result.residual,
        iterations=result.iterations,
        timings=result.timings,
        notes=[*result.notes, clock.note(late)],
        trace=result._trace,
    )


def timely_sensitivity(
    result: Equilibrium, parameter: str, clock: TableClock
) -> tuple[Sensitivity, list[str]]:
    """The derivatives that are ready in time, and a note on the others."""
    from nccmodel.studies.sensitivity import table_by_table, table_names

    steps: list[Sensitivity] = []
    clock.in_time(lambda: steps.extend(table_by_table(result, parameter)))
    if not steps:
        raise clock.error("the derivatives of its prices", result)
    late = table_names(result)[len(steps) :]
    return steps[-1], [clock.note(late)] if late else []


def limit_residual_supply(comparison: Comparison, is_wanted: bool, clock: TableClock) -> None:
    """Find it now if it is to be shown, or leave it out with a note."""
    from nccmodel.studies.comparison.side_by_side import has_residual_supply, leave_out_residual_supply

    is_due = "residual_supply" not in vars(comparison) and (is_wanted or has_residual_supply(comparison))
    if is_due and not clock.in_time(lambda: comparison.residual_supply):
        leave_out_residual_supply(comparison)
        comparison.notes.append(clock.note(["residual_supply"]))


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
