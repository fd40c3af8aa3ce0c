"""Writes that appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from nccmodel.errors import InputError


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
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def new_folder(path: Path, is_replaced: Callable[[Path], bool]) -> Iterator[Path]:
    """A scratch folder to fill, which then takes the folder's place. Files that are not ours are kept."""
    path = path.resolve()
    with _explained(path):
        # The working folder cannot be swapped under the user's feet, so there files move in one by one.
        in_use = Path.cwd().is_relative_to(path)
        scratch, old = _beside(path / "x" if in_use else path, "writing"), _beside(path, "replaced")
        scratch.mkdir()
        try:
            yield scratch
            written = {entry.name for entry in scratch.iterdir()}
            present = [entry for entry in path.iterdir() if entry != scratch] if path.exists() else []
            if in_use:
                for name in written:
                    os.replace(scratch / name, path / name)
                for entry in present:
                    if is_replaced(entry) and entry.name not in written:
                        entry.unlink()
                return
            for entry in present:
                if not is_replaced(entry) and entry.name not in written:
                    if entry.is_dir() and not entry.is_symlink():
                        shutil.copytree(entry, scratch / entry.name, symlinks=True)
                    else:
                        shutil.copy2(entry, scratch / entry.name, follow_symlinks=False)
            try:
                if path.exists():
                    path.rename(old)
                scratch.rename(path)
            finally:
                if old.exists() and not path.exists():
                    old.rename(path)
            shutil.rmtree(old, ignore_errors=True)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def is_occupied(path: Path) -> bool:
    return path.exists() and (not path.is_dir() or any(path.iterdir()))
