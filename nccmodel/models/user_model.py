"""A writer for a model that the user will hold, in the game's own units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from nccmodel.game.game import Game
from nccmodel.models.params import Cell
from nccmodel.models.writer import ModelWriter
from nccmodel.problem.compile import compile_game
from nccmodel.problem.scales import estimate_scales, interior_point
from nccmodel.proofs.existence import check_existence


def writer_for_user(
    game: Game, block: Any = None, overrides: Mapping[Cell, Any] | None = None
) -> ModelWriter:
    problem = compile_game(replace(game, is_mutable=True) if game.demand.has_kinks.any() else game)
    if block is None:  # inside a user's model, their own variables may be what bounds the game
        check_existence(problem)
        block = pyo.ConcreteModel("nccmodel")
    scales = estimate_scales(problem)
    return ModelWriter(block, problem, scales, interior_point(problem, scales), overrides=overrides)
