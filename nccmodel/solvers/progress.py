"""A line on the terminal that shows how a long solve is going."""

from __future__ import annotations

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TextIO

QUIET_SECONDS = 2.0  # a shorter wait needs no explanation
_REFRESH_SECONDS = 0.25


class Progress:
    """What the solve is doing. Another thread shows it, as one step may last for seconds."""

    def __init__(self) -> None:
        self.method, self.stage = "solve", "compiling"


@contextmanager
def shown_progress(wanted: bool) -> Iterator[Progress]:
    """The line is cleared at the end. Workers show none, as theirs would overwrite each other."""
    progress = Progress()
    if not (wanted and _has_a_terminal()):
        yield progress
        return
    done = threading.Event()
    with _kept_open(sys.stderr) as stream:
        watcher = threading.Thread(target=_show, args=(progress, stream, done), daemon=True)
        watcher.start()
        try:
            yield progress
        finally:
            done.set()
            watcher.join()


def _has_a_terminal() -> bool:
    in_front = threading.current_thread() is threading.main_thread() and not multiprocessing.parent_process()
    try:
        return in_front and sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no such stream, or it is closed
        return False


def _kept_open(stream: TextIO) -> AbstractContextManager[TextIO]:
    """A stream of our own to the same terminal: Pyomo redirects the usual one while a solver runs."""
    try:
        return os.fdopen(os.dup(stream.fileno()), "w")
    except (AttributeError, OSError):
        return nullcontext(stream)


def _show(progress: Progress, stream: TextIO, done: threading.Event) -> None:
    began = time.perf_counter()
    if done.wait(QUIET_SECONDS):
        return
    from tqdm import tqdm

    def text() -> str:
        return f"{progress.method}: {progress.stage}, {time.perf_counter() - began:.0f} s"

    with tqdm(desc=text(), file=stream, leave=False, bar_format="{desc}") as line:
        while not done.wait(_REFRESH_SECONDS):
            line.set_description_str(text())
