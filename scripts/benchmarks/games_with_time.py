"""Seeded games with periods, each of which has a feasible plan and bounded profits.

They are degenerate on purpose: stores that are empty, full or of no size, tied costs and periods, closed
links, and weights that differ by up to ten orders of magnitude.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from random_games import Tables, names, physical_game, some

TIME_KINDS = ("plants", "limits", "pipelines", "lines", "arbitrage")
LIGHTEST, HEAVIEST = 1e-6, 1e4


def _periods(draw: np.random.Generator, extreme_weights: bool) -> pd.DataFrame:
    count = int(draw.integers(2, 9))
    periods = pd.DataFrame({"period": names("t", count), "duration": draw.choice([0.5, 1, 1, 6, 24], count)})
    before = np.arange(count) - 1
    if draw.random() < 0.5:  # a tree, or now and then two
        before = np.array([-1, 0, *(draw.integers(-(draw.random() < 0.2), k) for k in range(2, count))])
        periods["after"] = periods["period"].reindex(before).to_numpy()
    weight = np.ones(count)
    for period in np.flatnonzero(before >= 0):  # probabilities and a discount
        weight[period] = 0.95 * weight[before[period]] / (before == before[period]).sum()
    if extreme_weights:
        exponents = np.log10([LIGHTEST, HEAVIEST])
        weight = (
            10 ** draw.uniform(exponents[0], exponents[1], count)
            if draw.random() < 0.5
            else weight * 10 ** draw.choice(exponents)
        )
    return periods.assign(weight=weight.clip(LIGHTEST, HEAVIEST))


def _seasons(draw: np.random.Generator, tables: Tables) -> dict[str, np.ndarray]:
    count, markets, plants = len(tables["periods"]), tables["markets"], tables["plants"]
    season = draw.choice([0.3, 1, 1, 1.5], count)
    cells = {}
    for column in markets.columns.intersection(["intercept", "ref_quantity"]):
        for market, value in markets.set_index("market")[column].dropna().items():
            cells[f"markets.{market}.{column}"] = value * season
    for plant in plants["plant"][plants["capacity"].notna() & (draw.random(len(plants)) < 0.3)]:
        cells[f"plants.{plant}.availability"] = draw.choice([0, 0.5, 1, 1], count)
    return cells


def _stores(draw: np.random.Generator, tables: Tables, nodes: np.ndarray | None) -> pd.DataFrame:
    count = int(draw.integers(1, 5))
    firm = pd.Series(draw.choice(tables["firms"]["firm"], count)).where(draw.random(count) < 0.7)
    capacity = some(draw, draw.choice([0.0, 5, 20, 20, 200], count), 0.9)
    filled = np.nan_to_num(capacity, nan=50) * draw.choice([0, 0.5, 1], count)
    stores = pd.DataFrame(
        {
            "store": names("S", count),
            "firm": firm,
            "capacity": capacity,
            "injection_capacity": some(draw, draw.choice([0.0, 2, 5, 5], count), 0.6),
            "withdrawal_capacity": some(draw, draw.choice([0.0, 2, 5, 5, 10], count), 0.6),
            "efficiency": draw.choice([1, 1, 0.8], count),
            "decay": draw.choice([0, 0, 0.01], count),
            "inflow": pd.Series(some(draw, draw.uniform(0, 5, count), 0.25)).where(firm.notna()),
            "initial": pd.Series(some(draw, filled, 0.5)).where(firm.notna()),
            "linear_cost": draw.choice([0, 0, 1.0], count),
            "quadratic_cost": some(draw, draw.uniform(0, 0.2, count), 0.3),
        }
    )
    # A store that starts full and does not decay can stay so.
    stores["minimum"] = stores["initial"].where((stores["decay"] == 0) & (draw.random(count) < 0.3))
    return stores if nodes is None else stores.assign(node=draw.choice(nodes, count))


def _expansions(draw: np.random.Generator, tables: Tables) -> pd.DataFrame:
    periods, rows = tables["periods"], []
    length = float(periods["weight"] @ periods["duration"])
    for table in ("plants", "pipelines", "lines", "stores"):
        assets = tables[table].dropna(subset="capacity")[table[:-1]] if table in tables else []
        for asset in draw.choice(assets, min(len(assets), int(draw.integers(0, 3))), replace=False):
            when = int(draw.integers(len(periods))) if draw.random() < 0.5 else None
            weight = 1.0 if when is None else periods["weight"][when]
            timing = {} if when is None else {"period": periods["period"][when], "delay": draw.integers(2)}
            cost = {
                "linear_cost": draw.choice([0.5, 5, 20]) * length / weight,
                "capacity": draw.choice([0, 10, np.inf]),
            }
            rows.append({"expansion": f"more {asset}", table[:-1]: asset, **timing, **cost})
    return pd.DataFrame(rows)


def game_with_time(
    kind: str, seed: int, curved: bool = False, extreme_weights: bool = True, mergers: bool = False
) -> Tables:
    tables = physical_game(kind, seed, curved, size=5, mergers=mergers)
    draw = np.random.default_rng([seed, 200 + TIME_KINDS.index(kind)])
    markets, plants, edges = tables["markets"], tables["plants"], tables["edges"]
    if curved:  # a market that stores and ramps cut off would have an infinite price
        unbounded = markets["curve"] == "isoelastic"
        markets.loc[unbounded, ["curve", "intercept", "slope", "quadratic"]] = [
            "polynomial",
            100.0,
            1.0,
            0.01,
        ]
        markets[["ref_price", "ref_quantity", "elasticity"]] = np.nan
    tables["periods"] = _periods(draw, extreme_weights and draw.random() < 0.5)
    tables["periods"] = tables["periods"].assign(**_seasons(draw, tables))
    nodes = np.append(markets["market"], tables["nodes"]["node"]) if "nodes" in tables else None
    tables["stores"] = _stores(draw, tables, nodes)
    plants["ramp"] = some(draw, draw.choice([0.0, 2, 5, 5], len(plants)), 0.25)
    if not curved and draw.random() < 0.3:
        edges["minimum"] = some(draw, draw.choice([-np.inf, -3], len(edges)), 0.2)
        # A buyer earns its costs back, so it might buy and resell for ever if it feels no markup: as a price
        # taker, or where a firm merged with it sells the same amount.
        firms = tables["firms"].set_index("firm")
        unchecked = (firms["conduct"] == 0) | firms.reindex(columns=["merged_into"])["merged_into"].notna()
        edges.loc[edges["firm"].map(unchecked) & np.isinf(edges["minimum"]), "minimum"] = -30
    if kind == "pipelines":
        tables["pipelines"]["loss"] = draw.choice([0, 0, 0.02], len(tables["pipelines"]))
    if "limits" in tables:
        length = float(tables["periods"]["weight"] @ tables["periods"]["duration"])
        tables["limits"]["scope"] = ["period", "period", "horizon"]
        tables["limits"].loc[2, "bound"] *= length
    if len(expansions := _expansions(draw, tables)):
        tables["expansions"] = expansions
    return tables


def inelastic_game(kind: str, seed: int) -> Tables:
    """Isoelastic demand that price takers serve from small free plants and from dear imports.

    The imports reach every market in every period, so that no price is infinite.
    """
    tables = game_with_time(kind, seed, mergers=True)
    draw = np.random.default_rng([seed, 300 + TIME_KINDS.index(kind)])
    old, plants, periods = tables["markets"], tables["plants"], tables["periods"]
    market, count = old["market"], len(old)
    tables["markets"] = old[["market"]].assign(
        curve="isoelastic",
        ref_price=30.0,
        ref_quantity=10 ** draw.uniform(0, 3, count),
        elasticity=draw.choice([0.05, 0.1, 0.3, 0.5, 1.2]),
    )
    for name, size, intercept in zip(market, tables["markets"]["ref_quantity"], old["intercept"]):
        periods[f"markets.{name}.ref_quantity"] = size * periods.pop(f"markets.{name}.intercept") / intercept
    plants.loc[plants["capacity"].notna() & (draw.random(len(plants)) < 0.7), "linear_cost"] = 0.0
    imports = {"plant": names("import", count), "power_cost": 10 ** draw.uniform(-5, 0), "power": 3.0}
    own = [pd.DataFrame(imports), pd.DataFrame({"plant": names("field", count), "capacity": 0.5})]
    additions = {
        "firms": [pd.DataFrame({"firm": ["Importer"]})],
        "edges": [pd.DataFrame({"firm": "Importer", "market": market})],
        "plants": [rows.assign(firm="Importer", node=market if "nodes" in tables else None) for rows in own],
    }
    for name, rows in additions.items():
        tables[name] = pd.concat([tables[name], *rows], ignore_index=True)
    tables["firms"]["conduct"] = 0.0
    tables["edges"] = tables["edges"].drop(columns="minimum", errors="ignore")
    return tables


def pool_game(seed: int, periods: int, markets: int) -> Tables:
    """A congested grid with arbitrage, on which many prices come near the tops of their curves."""
    draw, market = np.random.default_rng([seed, 400]), names("m", markets)
    firms, plants = names("F", int(draw.integers(2, 5))), markets + 3
    start = np.append(np.arange(1, markets), draw.integers(markets, size=markets // 3))
    end = np.append([draw.integers(k) for k in range(1, markets)], (start[markets - 1 :] + 2) % markets)
    edges = pd.MultiIndex.from_product([firms, market], names=["firm", "market"]).to_frame(index=False)
    edges["linear_cost"] = some(draw, draw.uniform(0, 5, len(edges)), 0.15)
    edges["capacity"] = some(draw, draw.uniform(10, 40, len(edges)), 0.15)
    edges["contract"] = some(draw, draw.uniform(0, 10, len(edges)), 0.08)
    top = draw.uniform(60, 160, markets)
    return {
        "markets": pd.DataFrame({"market": market, "intercept": top, "slope": draw.uniform(0.5, 2, markets)}),
        "firms": pd.DataFrame({"firm": firms, "conduct": draw.choice([0, 0.5, 1, 1], len(firms))}),
        "edges": edges[(draw.random(len(edges)) < 0.9) | (edges["market"] == market[0])],
        "plants": pd.DataFrame(
            {
                "plant": names("P", plants),
                "firm": np.resize(firms, plants),
                "node": draw.choice(market, plants),
                "capacity": draw.uniform(15, 50, plants),
                "linear_cost": draw.uniform(10, 45, plants),
                "quadratic_cost": draw.uniform(0.05, 0.25, plants),
            }
        ),
        "lines": pd.DataFrame(
            {
                "line": names("L", len(start)),
                "from": np.take(market, start),
                "to": np.take(market, end),
                "capacity": draw.uniform(5, 35, len(start)),
                "reactance": draw.uniform(0.1, 0.3, len(start)),
            }
        ),
        "stores": pd.DataFrame(
            {"store": ["S"], "firm": firms[0], "node": market[0], "capacity": 30, "efficiency": 0.9}
        ),
        "periods": pd.DataFrame(
            {"period": names("t", periods), "duration": draw.choice([0.5, 1, 2], periods)}
            | {
                f"markets.{name}.intercept": a * draw.uniform(0.5, 1.5, periods)
                for name, a in zip(market, top)
            }
        ),
        "settings": pd.DataFrame({"key": ["arbitrage"], "value": ["true"]}),
    }


def with_caps(tables: Tables, seed: int) -> Tables:
    """With one cap for all markets, or a cap of its own for some, below the tops of their curves."""
    draw, markets = np.random.default_rng([seed, 500]), tables["markets"]
    top = markets["intercept"].fillna(100).to_numpy()
    if draw.random() < 0.5:
        cap = np.full(len(top), np.median(top) * draw.uniform(0.3, 0.8))
    else:
        cap = some(draw, top * draw.uniform(0.3, 0.9, len(top)), 0.6)
    return tables | {"markets": markets.assign(price_cap=cap)}
