"""The cases that ship with the package."""

from __future__ import annotations

import shutil
from pathlib import Path

from nccmodel.errors import InputError
from nccmodel.io.atomic import new_folder
from nccmodel.io.cases import read_case, table_of_file
from nccmodel.network.network import Network
from nccmodel.tables.headers import suggestion


def example_folders() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    # A wheel, or a checkout.
    data = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return {folder.name: folder for folder in sorted(data.iterdir()) if (folder / "markets.csv").exists()}


def example_folder(name: str) -> Path:
    folders = example_folders()
    if name not in folders:
        raise InputError(
            f"{name!r} is no shipped case{suggestion(name, folders)}; use one of {', '.join(folders)}"
        )
    return folders[name]


def example(name: str) -> Network:
    """A shipped case, by the name that `nccmodel example` lists."""
    return read_case(example_folder(name))


def copy_example(name: str, path: Path) -> None:
    files = [file for file in example_folder(name).iterdir() if file.is_file()]
    names = {file.name for file in files}
    if path.is_file() or (
        path.is_dir() and any(table_of_file(entry) or entry.name in names for entry in path.iterdir())
    ):
        raise InputError(f"{path} holds files that would be overwritten; choose a new folder")
    with new_folder(path, lambda _: False) as scratch:
        for file in files:
            shutil.copyfile(file, scratch / file.name)
