"""What a command must tell its user about the input: all of it, once, however the command ends."""

from __future__ import annotations

import contextlib
import sys
import warnings
from collections.abc import Iterable, Iterator

from nccmodel.display.text import notes_text, printable, split_notes


class Notices:
    def __init__(self) -> None:
        self.notes: list[str] = []
        self._held_warnings: list[str] = []
        self._shown: set[str] = set()

    def add(self, notes: Iterable[str]) -> None:
        self.notes = list(dict.fromkeys([*self.notes, *notes]))

    def unshown(self, notes: Iterable[str]) -> list[str]:
        return [note for note in notes if note not in self._shown]

    def mark_shown(self, notes: Iterable[str]) -> None:
        """The command's own output has these notes, perhaps after a result's label."""
        notes = list(notes)
        known = [*self.notes, *self._held_warnings]
        self._shown.update(notes, (text for text in known if any(note.endswith(text) for note in notes)))

    def warn(self, message: object, *_: object, **__: object) -> None:
        if self.unshown([str(message)]):
            print(f"warning: {printable(str(message))}", file=sys.stderr)
        self._shown.add(str(message))

    @contextlib.contextmanager
    def holding_warnings(self) -> Iterator[None]:
        """While reading, as the output may yet show a warning's text as a note."""
        with warnings.catch_warnings(record=True) as caught:
            try:
                yield
            finally:
                self._held_warnings += [str(warning.message) for warning in caught]

    def flush(self) -> None:
        """Print on standard error whatever the command's output has not shown."""
        for message in self._held_warnings:
            self.warn(message)
        if pressing := split_notes(self.unshown(self.notes))[0]:
            print(notes_text(pressing), file=sys.stderr)
        self._shown.update(self.notes)
