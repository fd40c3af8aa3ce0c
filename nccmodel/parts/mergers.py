"""Mergers: firms with the same `merged_into` maximise their joint profit.

    position = the sum of the members' sales in a market          multiplier: the markup

The position carries the markup in place of the sales, with the members' largest conduct and the sum of their
contracts. Each member keeps its own costs, capacity, plants and edges.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.game.game import Game
from nccmodel.maths.groups import sum_by
from nccmodel.parts.part import Part
from nccmodel.problem.layout import Layout, Markups, greatest_input
from nccmodel.tables.result_tables import ResultTable


class Mergers(Part):
    name = "merged firms"
    results = {
        "members": ResultTable(
            ("member", "market"), {"firm": "name", "quantity": "quantity", "marginal_cost": "price"}
        )
    }
    only_adds_up = True

    def is_in(self, game: Game) -> bool:
        return game.merged

    def declare(self, game: Game, layout: Layout) -> None:
        markets = game.count("markets")
        pairs, first_edge, of_edge = np.unique(
            game.owner[game.edge_firm] * markets + game.edge_market, return_index=True, return_inverse=True
        )
        owner, market = np.divmod(pairs, markets)
        index, member = {"owners": owner, "markets": market}, game.edge_firm[first_edge]
        may_buy = sum_by(of_edge, game.numbers("edges", "minimum") < 0, len(pairs)) > 0
        position = layout.variables("position", index, np.where(may_buy, -np.inf, 0.0), firm=member)
        rows = layout.equations("position_balance", index, multiplier="markup", firm=member)
        layout.put(rows[of_edge], layout.column("sales"), 1.0)
        layout.add_total(rows, position)
        conduct = greatest_input(of_edge, layout.markups.conduct, game.conduct)
        contract = sum_by(of_edge, layout.markups.contract, len(pairs))
        layout.markups = Markups(layout.columns["position"].span, of_edge, owner, market, conduct, contract)

    def may_reward_sales(self, game: Game) -> bool:
        return False

    def result(self, name: str, accounts: Accounts) -> pd.DataFrame:
        game = accounts.game
        columns = {
            "firm": game.names_at("owners", game.owner[game.edge_firm]),
            "quantity": accounts.sales + 0.0,
            "marginal_cost": accounts.delivered_cost,
        }
        return accounts.frame("members", accounts.problem.columns["sales"].index, columns, "edges")
