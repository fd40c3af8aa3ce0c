"""A game's rows and cells by address, as scenario tables and the command line name them."""

from __future__ import annotations

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.tables.addresses import Address, cells_in, rows_in

__all__ = ["Address", "cells_at", "rows_at"]


def rows_at(game: Game, address: str) -> tuple[str, Array]:
    return rows_in(game.tables, address)


def cells_at(game: Game, address: str) -> Address:
    return cells_in(game.tables, address)
