"""Writes that appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from nccmodel.errors import InputError

# What operating systems put into a folder or a disk that its user would call empty.
_SYSTEM_ENTRIES = ("lost+found", "system volume information", "$recycle.bin", "thumbs.db", "desktop.ini")


def _beside(path: Path, purpose: str) -> Path:
    return path.with_name(f".{purpose}-{uuid.uuid4().hex[:8]}{path.suffix}")


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. Close it if it is open, or choose another path"
        ) from error


@contextlib.contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A scratch path to write, which then takes the file's place."""
    path = path.resolve()
    scratch = _beside(path, "writing")
    with _explained(path):
        try:
            yield scratch
            if path.is_file():
                with contextlib.suppress(OSError):  # some disks have no modes
                    shutil.copymode(path, scratch)
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def new_folder(path: Path, is_replaced: Callable[[Path], bool]) -> Iterator[Path]:
    """A scratch folder to fill, whose files then go to `path`. Files there that are not ours are kept.

    A folder that exists stays the same folder: it may be a mount point, or have an owner and a mode.
    """
    path = path.resolve()
    with _explained(path):
        exists = path.exists()
        scratch = _beside(path / "x" if exists else path, "writing")
        scratch.mkdir()
        try:
            yield scratch
            if exists:
                _move_in(scratch, path, is_replaced)
            else:
                scratch.rename(path)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _move_in(scratch: Path, folder: Path, is_replaced: Callable[[Path], bool]) -> None:
    """All old files leave before a new one comes, as Markets.csv and markets.csv may be one file."""
    names = sorted(entry.name for entry in scratch.iterdir())
    for name in names:
        if (folder / name).is_dir():
            raise InputError(
                f"cannot write {folder / name}, which is a folder; move it, or choose another path"
            )
    stale = [entry.name for entry in folder.iterdir() if not entry.is_dir() and is_replaced(entry)]
    old, moved = _beside(folder / "x", "replaced"), []
    old.mkdir()
    try:
        for name in stale + names:
            if os.path.lexists(folder / name):
                os.replace(folder / name, old / name)
                moved.append((folder / name, old / name))
        for name in names:
            os.replace(scratch / name, folder / name)
            moved.append((scratch / name, folder / name))
    except BaseException:
        for source, target in reversed(moved):
            os.replace(target, source)
        old.rmdir()
        raise
    for finished in set_aside(folder):
        finished.rename(scratch / finished.name)


def set_aside(folder: Path) -> list[Path]:
    """Where the old files are, if a write into this folder was killed while it moved files."""
    return sorted(folder.glob(".replaced-*/")) if folder.is_dir() else []


def check_whole(folder: Path) -> None:
    for old in set_aside(folder):
        raise InputError(
            f"a write into {folder} was cut short, and files may be missing; write it again, "
            f"or move the earlier files back from {old.name} and delete that folder"
        )


def is_occupied(path: Path) -> bool:
    """Whether this is a file, or a folder with something of the user's in it."""
    if not path.is_dir():
        return path.exists()
    return any(e.name[0] != "." and e.name.lower() not in _SYSTEM_ENTRIES for e in path.iterdir())
