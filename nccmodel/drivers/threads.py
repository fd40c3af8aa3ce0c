"""Sharing one process between threads that solve.

While Pyomo runs a solver or writes a file, it swaps the process's streams, file descriptors and log
handlers. Swaps that overlap restore each other's state, and then fail or hang. So solvers take turns.
"""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, Literal, TextIO

from nccmodel.errors import OutOfTime

_turn = threading.RLock()


def _forget_the_parents_turn() -> None:
    """The thread that held the lock does not exist in a forked child, and would never release it."""
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parents_turn)


@contextlib.contextmanager
def one_at_a_time(deadline: float = float("inf")) -> Iterator[None]:
    """Wait until no other thread runs a solver. Raises OutOfTime if the deadline passes first."""
    turn, patience = _turn, deadline - time.perf_counter()
    if not turn.acquire(timeout=max(patience, 0) if patience < threading.TIMEOUT_MAX else -1):
        raise OutOfTime
    try:
        yield
    finally:
        turn.release()


class _ByThread:
    """A stream that sends one thread's text aside, and lets all others' through."""

    def __init__(self, stream: TextIO | None, aside: TextIO) -> None:
        self._stream, self._aside, self._thread = stream or aside, aside, threading.get_ident()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._aside if threading.get_ident() == self._thread else self._stream, name)


@contextlib.contextmanager
def diverted(stream: Literal["stdout", "stderr"], aside: TextIO) -> Iterator[None]:
    """Send aside what this thread prints, and only this thread."""
    redirect: Any = contextlib.redirect_stdout if stream == "stdout" else contextlib.redirect_stderr
    with one_at_a_time(), redirect(_ByThread(getattr(sys, stream), aside)):
        yield
