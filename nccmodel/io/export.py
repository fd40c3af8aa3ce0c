"""Solver files: NL for either model, and LP or MPS for a quadratic potential."""

from __future__ import annotations

import os
import re
import tempfile
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from nccmodel.drivers.threads import one_at_a_time
from nccmodel.errors import InputError, MethodError
from nccmodel.game.game import Game
from nccmodel.io.atomic import new_file
from nccmodel.io.delimited import write_csv
from nccmodel.models.complementarity import build_complementarity
from nccmodel.models.potential import build_potential
from nccmodel.models.user_model import writer_for_user
from nccmodel.network.network import Network, game_of
from nccmodel.problem.compile import compile_game
from nccmodel.proofs.properties import potential_obstacle

_LONGEST_NAME = 60


def safe_names(names: Iterable[str]) -> list[str]:
    """Distinct names of letters, digits and underscores, as close to the user's as can be."""
    names = list(names)
    taken = {name for name in names if re.fullmatch(rf"[A-Za-z0-9_]{{1,{_LONGEST_NAME}}}", name)}
    unchanged, safe = set(taken), []
    for name in names:
        letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        spelled = re.sub(r"[^\x00-\x7f]", lambda c: f"u{ord(c[0]):04x}" if c[0].isalnum() else "_", letters)
        candidate = stem = re.sub(r"[^A-Za-z0-9]+", "_", spelled)[:_LONGEST_NAME]
        copies = 1
        while name not in unchanged and candidate in taken:
            copies += 1
            candidate = f"{stem}_{copies}"
        safe.append(name if name in unchanged else candidate)
        taken.add(safe[-1])
    return safe


def _label(component: Any) -> str:
    key, name = component.index(), component.parent_component().local_name
    return name if key is None else f"{name}({','.join(key) if isinstance(key, tuple) else key})"


def export_model(network: Network, path: Path, model: str | None = None) -> list[Path]:
    """Write the file, with NL's .row and .col files and a table of any changed names. Gives their paths."""
    game, suffix = game_of(network), path.suffix.lower()
    if suffix not in (".nl", ".lp", ".mps"):
        raise InputError(f"cannot tell the format of {path}; end its name in .nl, .lp or .mps")
    if model is None:
        model = (
            "complementarity" if suffix == ".nl" and potential_obstacle(compile_game(game)) else "potential"
        )
    renamed = _with_safe_names(game)
    block = _model_for(renamed, model, suffix)
    options = {"symbolic_solver_labels": True} if suffix == ".nl" else {"labeler": _label}
    with new_file(path) as scratch, tempfile.TemporaryDirectory(dir=scratch.parent) as folder:
        written = Path(folder, f"model{suffix}")
        with one_at_a_time():
            block.write(str(written), io_options=options)
        if suffix == ".lp":  # SCIP reads a square only as "x^2", which the other solvers take too
            written.write_bytes(written.read_bytes().replace(b" ^ 2", b"^2"))
        if len(changed := _changed_names(game, renamed)):
            write_csv(changed, Path(folder, "model.names.csv"))
        os.replace(written, scratch)
        beside = {
            file: path.with_name(path.stem + file.name.removeprefix("model"))
            for file in Path(folder).iterdir()
        }
        for file, target in beside.items():
            os.replace(file, target)
    return [path, *sorted(beside.values())]


def _with_safe_names(game: Game) -> Game:
    names = {table: pd.Index(safe_names(index), dtype=object) for table, index in game.names.items()}
    names["markets"] = names["nodes"][: len(names["markets"])]  # a market is a node, under the same name
    periods = replace(game.periods, names=names["periods"]) if game.has_periods else game.periods
    return replace(game, names=names, periods=periods)


def _changed_names(game: Game, renamed: Game) -> pd.DataFrame:
    changed = [
        (table, name, safe)
        for table in sorted(
            game.names.keys() - {"settings", "merged_firms"} - (set() if game.merged else {"owners"})
        )
        for name, safe in zip(game.names[table], renamed.names[table])
        if name != safe and not (table == "nodes" and name in game.names["markets"])
    ]
    return pd.DataFrame(changed, columns=["table", "name", "name_in_file"])


def _model_for(game: Game, model: str, suffix: str) -> Any:
    if model == "complementarity" and suffix != ".nl":
        raise MethodError("LP and MPS files cannot hold complementarity conditions; write an .nl file")
    writer = writer_for_user(game)
    if model == "complementarity":
        build_complementarity(writer)
        pyo.TransformationFactory("mpec.nl").apply_to(writer.block)
        return writer.block
    build_potential(writer)
    if suffix != ".nl" and writer.block.potential.polynomial_degree() not in (0, 1, 2):
        raise MethodError(
            "some costs are more than quadratic, which LP and MPS files cannot hold; write an .nl file"
        )
    return writer.block
