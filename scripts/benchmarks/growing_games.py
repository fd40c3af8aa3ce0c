"""A seeded power system, and the ways in which benchmark_growth.py makes it larger."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

import nccmodel as ncc

_TERMS_IN_A_LIMIT = 10
_PERIODS_BETWEEN_FORKS = 4


@dataclass(frozen=True)
class Shape:
    periods: int = 24
    buses: int = 10
    firms: int = 4
    plants: int = 40  # at least: every firm, bus, ramp and expansion gets one
    ramps: int = 0
    own_stores: int = 3
    open_stores: int = 0
    expansions: int = 0
    dated_expansions: int = 0
    limits: int = 0  # half of them hold in each period, and half over the horizon
    scenarios: int = 0  # a fan of this many, in place of a row of periods
    leaves: int = 0  # or a binary tree with this many


# By name: the shape to start from, the field that grows, and its first value.
GROWTH = {
    "ramps": (Shape(), "ramps", 100),
    "own_stores": (Shape(), "own_stores", 60),
    "open_stores": (Shape(), "open_stores", 20),
    "expansions": (Shape(periods=200), "expansions", 30),
    "dated_expansions": (Shape(periods=100), "dated_expansions", 50),
    "limits": (Shape(periods=100, plants=200), "limits", 30),
    "firms": (Shape(periods=100), "firms", 20),
    "buses": (Shape(), "buses", 100),
    "periods": (Shape(ramps=10), "periods", 300),
    "periods_with_expansions": (Shape(expansions=40), "periods", 200),
    "tree_width": (Shape(ramps=10), "scenarios", 50),
    "tree_depth": (Shape(ramps=10), "leaves", 25),
}


def grown(name: str, factor: float, seed: int) -> ncc.Network:
    shape, field, first = GROWTH[name]
    return power_system(replace(shape, **{field: round(first * factor)}), seed)


def power_system(shape: Shape, seed: int) -> ncc.Network:
    """Cournot firms on a planar DC grid with arbitrage, a daily wave of demand, and a quarter of wind."""
    rng, buses, firms = np.random.default_rng(seed), _names("B", shape.buses), _names("F", shape.firms)
    periods, hour = _periods(shape)
    load = rng.uniform(50, 150, shape.buses)
    waves = 1 + 0.3 * np.sin(hour * np.pi / 12)[:, None] + rng.normal(0, 0.05, (len(hour), shape.buses))
    count = max(shape.plants, 2 * shape.firms, 2 * shape.buses, shape.ramps, shape.expansions)
    plants, capacity = _names("G", count), rng.uniform(0.5, 1.5, count) * 1.3 * load.sum() / count
    windy = np.arange(count) >= 0.75 * count
    cost = np.where(windy, 0, rng.uniform(10, 60, count))
    tables = {
        "settings": {"key": ["arbitrage"], "value": ["true"]},
        "markets": {"market": buses, "intercept": 200.0, "slope": 150 / load},
        "firms": {"firm": firms},
        "plants": {
            "plant": plants,
            "firm": np.resize(firms, count),
            "node": rng.choice(buses, count),
            "capacity": capacity,
            "linear_cost": cost,
            "quadratic_cost": rng.uniform(0, 1, count) / capacity,
            "ramp": np.where(np.arange(count) < shape.ramps, 0.15 * capacity, np.nan),
        },
        "lines": planar_lines(rng, buses),
        "stores": _stores(rng, shape, buses, firms, load.sum()),
        "periods": periods
        | _varying("markets", buses, "slope", 150 / load / waves)
        | _varying("plants", plants[windy], "availability", rng.beta(2, 3, (len(hour), windy.sum()))),
        "expansions": _expansions(rng, shape, plants, cost, periods["period"]),
        **_limits(rng, shape, plants, capacity, len(hour)),
    }
    frames = {name: pd.DataFrame(table) for name, table in tables.items()}
    return ncc.Network.from_tables(**{name: frame for name, frame in frames.items() if len(frame)})


def _names(letter: str, count: int) -> np.ndarray:
    return np.array([f"{letter}{k}" for k in range(count)], object)


def _varying(table: str, rows: np.ndarray, column: str, values: np.ndarray) -> dict[str, Any]:
    return {f"{table}.{row}.{column}": series for row, series in zip(rows, values.T)}


def _periods(shape: Shape) -> tuple[dict[str, Any], np.ndarray]:
    """The table's own columns, and each period's hour of the day."""
    if not (shape.scenarios or shape.leaves):
        return {"period": _names("t", shape.periods)}, np.arange(shape.periods)
    # Branches are numbered as in a heap, and each is a short row of periods.
    children = shape.scenarios or 2
    branches = np.arange(1 + shape.scenarios if shape.scenarios else 2 * shape.leaves - 1)
    level = np.minimum(branches, 1) if shape.scenarios else np.log2(branches + 1).astype(int)
    branch, step = np.divmod(np.arange(len(branches) * _PERIODS_BETWEEN_FORKS), _PERIODS_BETWEEN_FORKS)
    names = _names("t", len(branch))
    fork = ((branch - 1) // children + 1) * _PERIODS_BETWEEN_FORKS - 1
    after = names[np.where(step == 0, fork, np.arange(len(branch)) - 1)]
    after[0] = None
    hour = 3 * (level[branch] * _PERIODS_BETWEEN_FORKS + step)
    return {"period": names, "after": after, "weight": float(children) ** -level[branch]}, hour


def planar_lines(rng: np.random.Generator, buses: np.ndarray) -> dict[str, Any]:
    """The sides of a triangulation, less each triangle's longest: about 1.5 lines a bus, all connected."""
    place = rng.uniform(size=(len(buses), 2))
    sides = np.sort(Delaunay(place).simplices[:, [[0, 1], [1, 2], [0, 2]]], axis=2)
    lengths = np.linalg.norm(place[sides[..., 0]] - place[sides[..., 1]], axis=2)
    longest = {tuple(side) for side in sides[np.arange(len(sides)), lengths.argmax(axis=1)]}
    ends = np.array(sorted({tuple(side) for side in sides.reshape(-1, 2)} - longest))
    return {
        "line": _names("L", len(ends)),
        "from": buses[ends[:, 0]],
        "to": buses[ends[:, 1]],
        "capacity": rng.uniform(40, 200, len(ends)),
        "reactance": rng.uniform(1, 3, len(ends)),
    }


def _stores(
    rng: np.random.Generator, shape: Shape, buses: np.ndarray, firms: np.ndarray, load: float
) -> dict[str, Any]:
    count = shape.own_stores + shape.open_stores
    rate = rng.uniform(0.5, 1.5, count) * 0.15 * load / count
    return {
        "store": _names("S", count),
        "firm": np.where(np.arange(count) < shape.own_stores, np.resize(firms, count), ""),
        "node": rng.choice(buses, count),
        "capacity": rng.uniform(2, 6, count) * rate,
        "injection_capacity": rate,
        "withdrawal_capacity": rate,
        "efficiency": rng.uniform(0.8, 0.95, count),
    }


def _expansions(
    rng: np.random.Generator, shape: Shape, plants: np.ndarray, cost: np.ndarray, periods: np.ndarray
) -> dict[str, Any]:
    """Each costs about what it could earn in the periods that it serves, so that some are built."""
    dated = np.arange(shape.expansions + shape.dated_expansions) >= shape.expansions
    plant = np.where(dated, rng.integers(len(plants), size=len(dated)), np.arange(len(dated)))
    start = np.where(dated, rng.integers(len(periods), size=len(dated)), 0)
    hourly = rng.uniform(0.3, 1, len(dated)) * np.where(cost[plant] == 0, 25, 70 - cost[plant])
    return {
        "expansion": _names("X", len(dated)),
        "plant": plants[plant],
        "period": np.where(dated, periods[start], ""),
        "linear_cost": hourly * (len(periods) - start),
    }


def _limits(
    rng: np.random.Generator, shape: Shape, plants: np.ndarray, capacity: np.ndarray, periods: int
) -> dict[str, dict[str, Any]]:
    names, size = _names("C", shape.limits), (shape.limits, _TERMS_IN_A_LIMIT)
    terms = rng.uniform(size=(shape.limits, len(plants))).argsort(axis=1)[:, :_TERMS_IN_A_LIMIT]
    weight, horizon = rng.uniform(0.5, 1.5, size), np.arange(shape.limits) % 2 == 1
    bound = rng.uniform(0.5, 0.9, shape.limits) * (weight * capacity[terms]).sum(axis=1)
    return {
        "limits": {
            "limit": names,
            "bound": np.where(horizon, periods, 1) * bound,
            "scope": np.where(horizon, "horizon", "period"),
        },
        "limit_terms": {
            "limit": names.repeat(_TERMS_IN_A_LIMIT),
            "plant": plants[terms].ravel(),
            "weight": weight.ravel(),
        },
    }
