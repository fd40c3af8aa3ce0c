"""What a picture of the network shows of a result: nodes, links, supply and the limits that bind."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nccmodel.display.numbers import without_noise
from nccmodel.display.overview import in_period, periods_of, table_of, time_shares, units_of
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.views.canvas import FRINGES


@dataclass(frozen=True)
class Scene:
    """One result, in one period or over all, as a map needs it."""

    nodes: pd.DataFrame  # by name: x, y, and for markets price and quantity
    links: pd.DataFrame  # start, end (positions among the nodes), flow, congested
    supply: pd.DataFrame  # node (a position), firm, quantity
    # The terms of limits that bind, dearest first: limit, and positions (or -1) of link, node and firm.
    limits: pd.DataFrame


def scene_of(result: Equilibrium, period: str | None) -> Scene:
    game, sizes = accounts_of(result).game, units_of(result).sizes
    stated = {
        axis: np.append(game.tables["markets"].numbers(axis), game.tables["nodes"].numbers(axis))
        for axis in "xy"
    }
    nodes = pd.DataFrame(stated, game.names["nodes"]).join(
        table_of(result, "markets", period)[["price", "quantity"]]
    )
    nodes["quantity"] = without_noise(nodes["quantity"])
    if not (name := game.links):
        sales = pd.DataFrame({"flow": table_of(result, "edges", period)["quantity"]})
        return Scene(nodes, sales, pd.DataFrame({"quantity": []}), binding_limits(result, period))
    table = table_of(result, name, period)
    links = {
        "start": game.link_from[: len(table)],
        "end": game.link_to[: len(table)],
        "flow": without_noise(table["flow"], sizes["quantity"]),
        "congested": without_noise(table["congestion_price"], sizes["price"]) > 0,
    }
    return Scene(nodes, pd.DataFrame(links), _supply(result, period), binding_limits(result, period))


def binding_limits(result: Equilibrium, period: str | None) -> pd.DataFrame:
    """Their terms, as `Scene` has them. A limit that is an equation always binds, and is left out."""
    game = accounts_of(result).game
    size, names = game.tables["limit_terms"].size, game.names["limits"]
    if not size:
        return pd.DataFrame({"limit": [], "link": [], "node": [], "firm": []}, dtype=int)

    def at(column: str) -> np.ndarray:
        return np.append(game.at("limit_terms", column)[:size], np.full(size, -1))[:size]

    def of_plant(column: str) -> np.ndarray:
        return np.append(game.at("plants", column), -1)[at("plant")]

    price = (
        result.horizon_limits.get("shadow_price", pd.Series(dtype=float)).abs().reindex(names, fill_value=0)
    )
    if len(each := result.branch_limits):
        price += each["shadow_price"].abs().groupby(level="limit").sum().reindex(names, fill_value=0)
    if len(each := result.limits):
        each = each.assign(shadow_price=each["shadow_price"].abs())
        each = in_period(each, periods_of(result), period) if period else each
        price += each["shadow_price"].groupby(level="limit").max().reindex(names, fill_value=0)
    is_equation = (game.numbers("limits", "bound") == game.numbers("limits", "minimum"))[: len(names)]
    firm = np.maximum(at("firm"), of_plant("firm"))
    terms = pd.DataFrame(
        {
            "limit": names[at("limit")],
            "price": (without_noise(price, units_of(result).sizes["price"]) * ~is_equation)[at("limit")],
            "link": np.maximum(at("line"), at("pipeline")),
            "node": np.maximum(at("market"), of_plant("node")),
            "firm": np.where(firm >= 0, game.owner[firm], -1),
        }
    )
    placed = terms[["link", "node"] if game.links else ["firm"]].max(axis=1) >= 0
    return terms[(terms["price"] > 0) & placed].sort_values("price", ascending=False, kind="stable")


def _supply(result: Equilibrium, period: str | None) -> pd.DataFrame:
    """By node and firm: what it makes there or takes out of store, less what it puts in."""
    accounts = accounts_of(result)
    game, shares = accounts.game, time_shares(result, period)
    terms = [
        (each.node, each.firm, each.sign * accounts.x[each.columns])
        for each in accounts.problem.layout.injections
    ]
    node, firm, rate = map(np.concatenate, zip(*terms)) if terms else np.zeros((3, 0), int)
    supply = pd.DataFrame(
        {
            "node": node % len(game.names["nodes"]),
            "firm": game.names_at("owners", game.owner[firm]),
            "quantity": rate * shares[game.period_of("firms", firm)],
        }
    )
    supply = supply[node >= 0]
    if len(result.fringes):
        at, rates = game.at("fringes", "market"), table_of(result, "fringes", period)["quantity"].to_numpy()
        supply = pd.concat(
            [supply, pd.DataFrame({"node": at[: len(rates)], "firm": FRINGES, "quantity": rates})]
        )
    supply = supply.groupby(["node", "firm"], as_index=False, sort=False).sum()
    return supply[without_noise(supply["quantity"], units_of(result).sizes["quantity"]) > 0]
