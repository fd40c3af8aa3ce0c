"""Solving a game again after a small change."""

from __future__ import annotations

from nccmodel.errors import NoEquilibriumError
from nccmodel.game.game import Game
from nccmodel.network.network import network_of
from nccmodel.results.equilibrium import Equilibrium
from nccmodel.solvers.solve import solve


def solve_again(game: Game, start: Equilibrium | None, method: str = "auto") -> Equilibrium:
    """`auto` tries a native method first, as building a Pyomo model each time is slow."""
    network = network_of(game)
    try:
        native = "path_following" if game.extensions else "newton"
        return solve(network, native if method == "auto" else method, start=start)
    except NoEquilibriumError:
        if method != "auto" and start is None:
            raise
        return solve(network, method)
