"""Seeded random games, for the benchmarks, the stress run and the tests."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

Tables = dict[str, Any]
FAMILIES = ("dense", "local", "random")
HARD_KINDS = (
    "slopes",
    "ties",
    "star",
    "chain",
    "idle",
    "tight",
    "isoelastic",
    "takers",
    "curves",
    "everything",
    "minimums",
    "periods",
)
_SHARE_OF_TRAITS = {"everything": 0.6, "minimums": 0.3, "periods": 0.3}
PHYSICAL_KINDS = ("plants", "limits", "pipelines", "lines", "arbitrage")


def names(prefix: str, count: int) -> np.ndarray:
    return np.array([f"{prefix}{k}" for k in range(count)], object)


def _tables(
    draw: np.random.Generator, firms: int, markets: int, firm: np.ndarray, market: np.ndarray
) -> Tables:
    firm_names, market_names = names("F", firms), names("M", markets)
    return {
        "markets": pd.DataFrame(
            {
                "market": market_names,
                "intercept": draw.uniform(50, 150, markets),
                "slope": draw.uniform(0.5, 2, markets),
            }
        ),
        "firms": pd.DataFrame(
            {
                "firm": firm_names,
                "linear_cost": draw.uniform(5, 40, firms),
                "quadratic_cost": draw.uniform(0.05, 0.5, firms),
            }
        ),
        "edges": pd.DataFrame(
            {
                "firm": firm_names[firm],
                "market": market_names[market],
                "linear_cost": draw.uniform(0, 20, len(firm)),
            }
        ),
    }


def family(name: str, edges: int, curved: bool = False, seed: int = 0) -> Tables:
    """Dense: all pairs. Local: 10 markets a firm, from a window of 30 on a ring. Random: any pairs."""
    draw = np.random.default_rng(seed)
    if name == "dense":
        firms = max(2, round((edges / 10) ** 0.5))
        markets = edges // firms
        firm, market = np.divmod(np.arange(firms * markets), markets)
    elif name == "local":
        firms = markets = edges // 10
        firm = np.repeat(np.arange(firms), 10)
        market = (firm + draw.random((firms, min(30, markets))).argsort(axis=1)[:, :10].ravel()) % markets
    else:
        firms = markets = max(edges // 50, round(2 * edges**0.5))
        firm, market = np.divmod(np.sort(draw.choice(firms * markets, edges, replace=False)), markets)
    tables = _tables(draw, firms, markets, firm, market)
    if curved:
        tables["markets"] = tables["markets"].assign(curve="polynomial", quadratic=0.01)
    return tables


def some(draw: np.random.Generator, values: np.ndarray, share: float) -> np.ndarray:
    return np.where(draw.random(len(values)) < share, values, np.nan)


def _graph(draw: np.random.Generator, kind: str, size: int) -> Tables:
    firms, markets = (int(count) for count in draw.integers(2, size + 1, 2))
    if kind == "star":  # one firm reaches every market, and one market every firm
        pairs = np.union1d(np.arange(markets), np.arange(firms) * markets)
    elif kind == "chain":
        firms = 4 * firms
        markets = firms + 1
        pairs = np.union1d(np.arange(firms) * (markets + 1), np.arange(firms) * (markets + 1) + 1)
    else:
        pairs = np.union1d([0], np.flatnonzero(draw.random(firms * markets) < draw.uniform(0.15, 1)))
    return _tables(draw, firms, markets, *np.divmod(pairs, markets))


def _bend(draw: np.random.Generator, markets: pd.DataFrame, curves: list[str]) -> None:
    count, intercept, slope = len(markets), markets["intercept"].copy(), markets["slope"].copy()
    curve = markets["curve"] = draw.choice(curves, count)
    isoelastic, polynomial, formula = curve == "isoelastic", curve == "polynomial", curve == "formula"
    markets["quadratic"] = (slope**2 * draw.uniform(0, 0.05, count)).where(polynomial)
    markets["cubic"] = (slope**3 * draw.uniform(0, 0.001, count)).where(polynomial)
    markets["ref_price"] = (intercept / 2).where(isoelastic)
    markets["ref_quantity"] = (intercept / slope / 2).where(isoelastic)
    markets["elasticity"] = np.where(isoelastic, draw.uniform(1.05, 3, count), np.nan)
    texts = [f"{a + 10:.6g} - 10*exp({b / 50:.6g}*D)" for a, b in zip(intercept, slope)]
    markets["formula"] = pd.Series(texts).where(formula)
    markets.loc[isoelastic | formula, ["intercept", "slope"]] = np.nan


def _curve_costs(draw: np.random.Generator, firms: pd.DataFrame, edges: pd.DataFrame) -> None:
    n, e = len(firms), len(edges)
    firms["power_cost"] = some(draw, draw.uniform(0.1, 2, n), 0.4)
    firms["power"] = pd.Series(draw.uniform(1.2, 3, n)).where(firms["power_cost"].notna())
    edges["cost_formula"] = pd.Series(["0.3*x^1.5"] * e).where(draw.random(e) < 0.1)
    if "capacity" not in firms:
        firms["capacity"] = some(draw, draw.uniform(2, 50, n), 0.4)
    firms["scarcity_cost"] = pd.Series(some(draw, draw.uniform(1, 10, n), 0.6)).where(firms["capacity"] > 0)


def hard_game(kind: str, seed: int, size: int = 25) -> Tables:
    """A game of firms, markets and edges that has an equilibrium, and is hard in the named way."""
    draw = np.random.default_rng([seed, HARD_KINDS.index(kind)])
    tables = _graph(draw, kind, size)
    markets, firms, edges = tables["markets"], tables["firms"], tables["edges"]
    m, n, e = len(markets), len(firms), len(edges)

    def has(trait: str) -> bool:
        return kind == trait or draw.random() < _SHARE_OF_TRAITS.get(kind, 0.1)

    if has("ties"):
        markets["intercept"], markets["slope"] = draw.choice([60.0, 100.0], m), 1.0
        firms["linear_cost"], firms["quadratic_cost"] = (
            draw.choice([20.0, 40.0, 60.0], n),
            draw.choice([0, 0, 0.5], n),
        )
        edges["linear_cost"] = 0.0
    if has("slopes"):
        markets["slope"] *= 10 ** draw.uniform(-4, 4, m)
        firms["quadratic_cost"] *= 10 ** draw.uniform(-4, 4, n) * (draw.random(n) < 0.7)
    if has("idle"):
        edges["linear_cost"] += draw.uniform(0, 500, e) * (draw.random(e) < 0.9)
    if has("tight"):
        firms["capacity"] = some(
            draw, draw.choice([0, 1, 1, 2, 5], n, p=[0.04, 0.24, 0.24, 0.24, 0.24]) * 1.0, 0.8
        )
        edges["capacity"] = some(draw, draw.choice([0.5, 1, 3], e), 0.4)
    market_size = (markets["intercept"] / markets["slope"]).set_axis(markets["market"])
    takers = has("takers")
    if takers:
        firms["conduct"] = draw.choice([0, 0, 0.5, 1], n) if draw.random() < 0.5 else 0.0
        firms["quadratic_cost"] *= draw.random(n) < 0.5
    if has("curves"):
        _curve_costs(draw, firms, edges)
        _bend(
            draw, markets, ["linear", "polynomial", "entropy", "formula"] + ["isoelastic"] * has("isoelastic")
        )
    elif has("isoelastic"):
        _bend(draw, markets, ["isoelastic", "isoelastic", "linear"])
    else:
        if draw.random() < 0.3:
            edges["contract"] = some(draw, draw.uniform(0, 10, e), 0.3)
        if takers and draw.random() < 0.3:
            markets.loc[draw.random(m) < 0.3, "slope"] = 0.0
            firms["capacity"] = firms.get("capacity", pd.Series(np.nan, firms.index)).fillna(40.0)
    if kind == "minimums" or (kind == "periods" and draw.random() < 0.5):
        edges["minimum"] = _minimums(draw, tables, market_size)
    if kind == "periods":
        tables["periods"] = _uncoupled_periods(draw, markets)
    return tables


def _minimums(draw: np.random.Generator, tables: Tables, market_size: pd.Series) -> np.ndarray:
    """Duties that can just be met, and room to buy wherever profits stay concave and bounded."""
    edges = tables["edges"].reindex(columns=["firm", "market", "capacity", "cost_formula"])
    columns = ["capacity", "conduct", "power_cost", "scarcity_cost"]
    firm = tables["firms"].set_index("firm").reindex(index=edges["firm"], columns=columns).reset_index()
    market = tables["markets"].set_index("market").reindex(index=edges["market"]).reset_index()
    duty = draw.choice([0.5, 3, 40], len(edges)) * (draw.random(len(edges)) < draw.choice([0, 0.2, 0.9]))
    duty = np.fmin(np.fmin(duty, edges["capacity"]), edges["market"].map(market_size) / 4)
    needed = (
        pd.Series(market.get("curve") == "isoelastic", edges.index).groupby(edges["firm"]).transform("any")
    )
    room = firm["capacity"] * np.where(firm["scarcity_cost"].notna() | needed, 0.9, 1)
    duty *= np.fmin(1, room / duty.groupby(edges["firm"]).transform("sum"))
    may_buy = (
        (market.get("curve", "linear") == "linear")
        & edges["cost_formula"].isna()
        & firm[["power_cost", "scarcity_cost"]].isna().all(axis=1)
        & (draw.random(len(edges)) < draw.choice([0, 0.2, 0.9]))
    )
    has_markup = (firm["conduct"] != 0) & (market["slope"] > 0)
    endless = has_markup & (draw.random(len(edges)) < 0.5)
    return np.where(may_buy, np.where(endless, -np.inf, draw.choice([-1.0, -20], len(edges))), duty)


def _uncoupled_periods(draw: np.random.Generator, markets: pd.DataFrame) -> pd.DataFrame:
    count = int(draw.integers(2, 6))
    season = draw.choice([0.1, 1, 1, 1.5], count)
    intercepts = markets.set_index("market")["intercept"].dropna()
    cells = {f"markets.{market}.intercept": value * season for market, value in intercepts.items()}
    return pd.DataFrame({"period": names("t", count), "weight": 10 ** draw.uniform(-6, 4, count), **cells})


def with_segments(tables: Tables, seed: int) -> Tables:
    """With up to two groups of consumers and two fringes a market, at round prices so that some tie."""
    draw, markets = np.random.default_rng([seed, 600]), tables["markets"]
    top = markets["intercept"].fillna(100).to_numpy()
    slope = markets["slope"].where(markets["slope"] > 0, 1.0).to_numpy()

    def rows(key: str, low: float, high: float) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        market = np.repeat(np.arange(len(top)), draw.choice(3, len(top), p=[0.6, 0.25, 0.15]))
        table = pd.DataFrame({key: names(key, len(market)), "market": markets["market"].to_numpy()[market]})
        price = np.round(top[market] * draw.uniform(low, high, len(market)), -1)
        return table, price, slope[market] * draw.uniform(0.5, 4, len(market))

    groups, price, fall = rows("consumer", 0.5, 1.5)
    fringes, cost, rise = rows("fringe", 0.2, 0.9)
    capacity = some(draw, draw.uniform(5, 40, len(rise)) / rise, 0.6)
    rise *= np.isnan(capacity) | (draw.random(len(rise)) < 0.5)
    return tables | {
        "consumers": groups.assign(intercept=price, slope=fall),
        "fringes": fringes.assign(linear_cost=cost, quadratic_cost=rise / 2, capacity=capacity),
    }


def with_separate_markets(tables: Tables) -> Tables:
    """With a firm of its own for each edge."""
    edges = tables["edges"].assign(firm=names("E", len(tables["edges"])))
    firms = tables["firms"].set_index("firm").loc[tables["edges"]["firm"]].reset_index()
    return tables | {"edges": edges, "firms": firms.assign(firm=edges["firm"])}


def physical_game(kind: str, seed: int, curved: bool = False, size: int = 8, mergers: bool = False) -> Tables:
    """A degenerate network: tied costs, zero capacities, free and parallel links, islands, twin limits.

    With `mergers`, the first two firms are merged in every fifth game.
    """
    draw = np.random.default_rng([seed, 100 + PHYSICAL_KINDS.index(kind)])
    tables = _graph(draw, kind, size)
    markets, firms, edges = tables["markets"], tables["firms"], tables["edges"]
    firms["linear_cost"], firms["quadratic_cost"] = (
        0.0,
        firms["quadratic_cost"] * (draw.random(len(firms)) < 0.2),
    )
    firms["conduct"] = draw.choice([1, 1, 1, 0.5, 0], len(firms))
    edges["linear_cost"] *= draw.random() < 0.5
    if curved:
        _bend(draw, markets, ["polynomial", "entropy"] + ["isoelastic"] * (kind != "arbitrage"))
    owner = np.append(firms["firm"], draw.choice(firms["firm"], draw.integers(0, 2 * len(firms))))
    count = len(owner)
    plants = tables["plants"] = pd.DataFrame(
        {
            "plant": names("P", count),
            "firm": owner,
            "linear_cost": draw.choice([10.0, 20.0, 20.0, 35.0], count),
            "quadratic_cost": some(draw, draw.uniform(0, 0.5, count), 0.3),
            "capacity": some(draw, draw.choice([0.0, 5, 10, 20, 20, 60], count), 0.7),
        }
    )
    if kind == "limits" or draw.random() < 0.2:
        sales = edges[["firm", "market"]].sample(frac=0.6, random_state=seed)
        terms = [sales.assign(limit=name, weight=2.0) for name in ("terminal", "terminal again")]
        terms.append(plants[["plant"]].assign(limit="emissions", weight=draw.choice([0, 0.4, 1], count)))
        tables["limit_terms"] = pd.concat(terms, ignore_index=True)
        bound = draw.choice([0, 20, 50, 200], p=[0.1, 0.3, 0.3, 0.3])
        tables["limits"] = pd.DataFrame(
            {
                "limit": ["terminal", "terminal again", "emissions"],
                "bound": [bound, bound, draw.uniform(5, 60)],
            }
        )
    if mergers and seed % 5 == 2:
        firms["merged_into"] = ["Merged", "Merged", *[None] * (len(firms) - 2)]
    if kind not in ("plants", "limits"):
        _add_links(draw, kind, tables)
    return tables


def _add_links(draw: np.random.Generator, kind: str, tables: Tables) -> None:
    markets, plants = tables["markets"], tables["plants"]
    tables["nodes"] = pd.DataFrame({"node": names("N", int(draw.integers(0, 4)))})
    nodes = np.append(markets["market"], tables["nodes"]["node"])
    plants["node"] = draw.choice(nodes, len(plants))
    count = int(draw.integers(len(nodes) // 2 + 1, len(nodes) * (4 if kind == "pipelines" else 2)))
    start = draw.integers(0, len(nodes), count)
    links = pd.DataFrame(
        {
            "from": nodes[start],
            "to": nodes[(start + draw.integers(1, len(nodes), count)) % len(nodes)],
            "capacity": some(draw, draw.choice([0.0, 3, 5, 5, 10, 10, 30], count), 0.7),
        }
    )
    if kind == "pipelines":
        costs = {
            "linear_cost": draw.choice([0.0, 0, 1, 2], count),
            "quadratic_cost": some(draw, draw.uniform(0, 0.2, count), 0.2),
        }
        tables["pipelines"] = links.assign(pipeline=names("K", count), **costs)
    else:
        reactance = some(draw, draw.choice([0.1, 0.1, 0.3, 2], count), 0.8)
        reverse = some(draw, draw.choice([0.0, 2, 8], count), 0.15)
        tables["lines"] = links.assign(line=names("L", count), reactance=reactance, reverse_capacity=reverse)
        tables["settings"] = {"arbitrage": kind == "arbitrage"}


def with_policy(tables: Tables, seed: int, general: bool = True) -> Tables:
    """With countries, taxes and all that changes only the accounts. `general` adds rates and stakes."""
    draw = np.random.default_rng(seed)
    tables = {name: table.copy() for name, table in tables.items()}
    firms, edges = tables["firms"]["firm"].to_numpy(), tables["edges"]
    for name, table in tables.items():
        if name in ("markets", "nodes", "firms"):
            table["country"] = draw.choice(np.array(["X", "Y", None]), len(table))
        if name in ("edges", "plants", "pipelines", "expansions", "limits"):
            table["tax"] = draw.uniform(0, 2, len(table))
        if name in ("pipelines", "lines", "stores"):
            is_open = table["firm"].isna() if "firm" in table else True
            table["rent_to"] = np.where(is_open & (draw.random(len(table)) < 0.5), firms[0], None)
    if "limits" in tables:
        tables["limits"]["charged"] = draw.random(len(tables["limits"])) < 0.7
    if "contract" in edges:
        edges["contract_price"] = np.where(edges["contract"] > 0, 40.0, np.nan)
    if general:
        edges["ad_valorem"] = (
            pd.Series(draw.uniform(-0.1, 0.3, len(edges)))
            .groupby(edges["market"].to_numpy())
            .transform("first")
            .to_numpy()
        )
        tables["stakes"] = pd.DataFrame(
            {"holder": firms, "firm": np.roll(firms, 1), "share": draw.uniform(0, 0.3, len(firms))}
        )
    return tables
