"""Large games with periods, each as case tables and as the same game written by hand as a sparse QP.

gas() and year() are made up from a seed. germany() reads the SciGRID network from PyPSA's CSV files.
by_piqp() and by_clarabel() solve a QP, so the peers' answers owe nothing to nccmodel.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.spatial import Delaunay

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
_REFERENCE_PRICE, _ELASTICITY = 50, 0.3  # of power demand, at its load
_STORE_HOURS, _POWER_EFFICIENCY, _GAS_EFFICIENCY = 6, 0.85, 0.99

Array = np.ndarray
Tables = dict[str, pd.DataFrame]


class Qp:
    """Minimise h x^2 / 2 + c x, with A x = b and x between lo and hi."""

    def __init__(self) -> None:
        self.n = self.m = 0
        self._columns: list[list[Array]] = []
        self._entries: list[list[Array]] = []

    def var(
        self, shape: tuple[int, ...], h: Any = 0.0, c: Any = 0.0, lo: Any = 0.0, hi: Any = np.inf
    ) -> Array:
        """The positions of new variables."""
        first, self.n = self.n, self.n + int(np.prod(shape))
        self._columns.append([np.broadcast_to(values, shape).ravel() for values in (h, c, lo, hi)])
        return np.arange(first, self.n).reshape(shape)

    def rows(self, shape: tuple[int, ...]) -> Array:
        """The positions of new equations."""
        first, self.m = self.m, self.m + int(np.prod(shape))
        return np.arange(first, self.m).reshape(shape)

    def put(self, rows: Array, columns: Array, values: Any) -> None:
        self._entries.append([array.ravel() for array in np.broadcast_arrays(rows, columns, values)])

    def done(self, market_rows: Array) -> Qp:
        """Assemble the arrays. The duals of `market_rows` are the prices."""
        self.h, self.c, self.lo, self.hi = (
            np.concatenate(part).astype(float) for part in zip(*self._columns)
        )
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries))
        self.A = sp.csc_matrix((values.astype(float), (rows, columns)), (self.m, self.n))
        self.b, self.market_rows = np.zeros(self.m), market_rows
        return self


class PeerAnswer(NamedTuple):
    solved: bool
    prices: Array  # by period and market
    iterations: int


def _names(letter: str, count: int) -> Array:
    return np.array([f"{letter}{k}" for k in range(count)])


def _by_period(table: str, rows: Array, column: str, values: Array) -> pd.DataFrame:
    return pd.DataFrame(values, columns=[f"{table}.{row}.{column}" for row in rows])


def _planar_links(places: Array) -> tuple[Array, Array]:
    """Both directions of the shorter sides of a triangulation."""
    triangles = Delaunay(places).simplices
    sides = np.vstack([triangles[:, corners] for corners in ([0, 1], [1, 2], [0, 2])])
    one, other = np.unique(np.sort(sides, axis=1), axis=0).T
    short = np.linalg.norm(places[one] - places[other], axis=1) < 3 / len(places) ** 0.5
    return np.r_[one[short], other[short]], np.r_[other[short], one[short]]


def gas(
    nodes: int = 80, firms: int = 20, periods: int = 12, stores: int = 30, seed: int = 31
) -> tuple[Tables, Qp]:
    """Traders ship over a planar pipeline network with losses, and rent open stores, month by month."""
    random, plants = np.random.default_rng(seed), 2 * firms
    places = random.uniform(size=(nodes, 2))
    start, end = _planar_links(places)
    length, links = np.linalg.norm(places[start] - places[end], axis=1), len(start)
    toll, loss, link_capacity = 0.2 + 8 * length, 0.05 * length, random.uniform(10, 120, links)
    season = (1 + 0.4 * np.cos(2 * np.pi * np.arange(periods) / periods))[:, None]
    size = random.lognormal(2.5, 0.8, nodes) * season * random.uniform(0.95, 1.05, (periods, nodes))
    intercept, slope = 75.0, 50 / size
    plant_node, owner = random.choice(nodes, plants), np.repeat(np.arange(firms), 2)
    cost, curvature = random.uniform(3, 14, plants), random.uniform(0.02, 0.2, plants)
    capacity = random.uniform(0.3, 2, plants) * size.mean() * nodes / plants
    site = random.choice(nodes, stores, replace=False)
    volume, fee = random.uniform(20, 120, stores), random.uniform(0.5, 2, stores)

    market_names, firm_names = _names("M", nodes), _names("F", firms)
    tables: dict[str, Any] = {
        "markets": {"market": market_names, "intercept": intercept, "slope": slope[0]},
        "firms": {"firm": firm_names},
        "plants": {
            "plant": _names("G", plants),
            "firm": firm_names[owner],
            "node": market_names[plant_node],
            "capacity": capacity,
            "linear_cost": cost,
            "quadratic_cost": curvature / 2,
        },
        "pipelines": {
            "pipeline": _names("P", links),
            "from": market_names[start],
            "to": market_names[end],
            "capacity": link_capacity,
            "linear_cost": toll,
            "loss": loss,
        },
        "stores": {
            "store": _names("S", stores),
            "node": market_names[site],
            "capacity": volume,
            "injection_capacity": volume / 5,
            "withdrawal_capacity": volume / 3,
            "linear_cost": fee,
            "efficiency": _GAS_EFFICIENCY,
        },
        "periods": _by_period("markets", market_names, "slope", slope).assign(period=_names("t", periods)),
    }

    qp = Qp()
    sales = qp.var((periods, firms, nodes), h=slope[:, None])
    demand = qp.var((periods, nodes), slope, -intercept, -np.inf)
    output = qp.var((periods, plants), curvature, cost, hi=capacity)
    shipment = qp.var((periods, firms, links))
    flow = qp.var((periods, links), c=toll, lo=-np.inf, hi=link_capacity)
    injection, withdrawal, level = use = qp.var((3, periods, firms, stores))
    fees, rooms = np.array([fee, 0 * fee, 0 * fee]), np.array([volume / 5, volume / 3, volume])
    total_use = qp.var((3, periods, stores), c=fees[:, None], lo=-np.inf, hi=rooms[:, None])
    node_rows, level_rows = qp.rows((periods, firms, nodes)), qp.rows((periods, firms, stores))
    market_rows, link_rows = qp.rows((periods, nodes)), qp.rows((periods, links))
    store_rows = qp.rows((3, periods, stores))

    qp.put(market_rows, demand, 1)
    qp.put(market_rows[:, None], sales, -1)
    qp.put(node_rows, sales, 1)
    qp.put(node_rows[:, owner, plant_node], output, -1)
    qp.put(node_rows[..., start], shipment, 1)
    qp.put(node_rows[..., end], shipment, loss - 1)
    qp.put(link_rows[:, None], shipment, 1)
    qp.put(link_rows, flow, -1)
    qp.put(node_rows[..., site], injection, 1)
    qp.put(node_rows[..., site], withdrawal, -1)
    _put_levels(qp, level_rows, injection, withdrawal, level, _GAS_EFFICIENCY)
    qp.put(store_rows[:, :, None], use, 1)
    qp.put(store_rows, total_use, -1)
    return {name: pd.DataFrame(table) for name, table in tables.items()}, qp.done(market_rows)


def _put_levels(qp: Qp, rows: Array, injection: Array, withdrawal: Array, level: Array, kept: float) -> None:
    """Stores end the last period at the level with which they begin the first."""
    qp.put(rows, level, 1)
    qp.put(rows, np.roll(level, 1, axis=0), -1)
    qp.put(rows, injection, -kept)
    qp.put(rows, withdrawal, 1)


def power(
    buses: int,
    load: Array,
    plants: pd.DataFrame,
    available: Array,
    lines: pd.DataFrame,
    stores: pd.DataFrame,
    firms: int,
) -> tuple[Tables, Qp]:
    """Firms on a DC grid with arbitrage, to which the plants and stores are dealt out in turn.

    `load` is by period and market, and the markets are the first buses. `available` is by period and plant.
    Plants (bus, capacity, cost), lines (u, v, x, capacity) and stores (bus, rate, volume) name buses by
    position.
    """
    periods, markets = load.shape
    intercept, slope = (
        _REFERENCE_PRICE + _REFERENCE_PRICE / _ELASTICITY,
        _REFERENCE_PRICE / _ELASTICITY / load,
    )
    bus_names, firm_names, plant_names = _names("B", buses), _names("F", firms), _names("G", len(plants))
    owner, store_owner = np.arange(len(plants)) % firms, np.arange(len(stores)) % firms
    varying = np.flatnonzero((available != 1).any(axis=0))
    cells = [
        _by_period("markets", bus_names[:markets], "slope", slope),
        _by_period("plants", plant_names[varying], "availability", available[:, varying]),
    ]
    tables: dict[str, Any] = {
        "markets": {"market": bus_names[:markets], "intercept": intercept, "slope": slope[0]},
        "firms": {"firm": firm_names},
        "nodes": {"node": bus_names[markets:]},
        "settings": {"key": ["arbitrage"], "value": ["true"]},
        "plants": {
            "plant": plant_names,
            "firm": firm_names[owner],
            "node": bus_names[plants.bus],
            "capacity": plants.capacity,
            "linear_cost": plants.cost,
        },
        "lines": {
            "line": _names("L", len(lines)),
            "from": bus_names[lines.u],
            "to": bus_names[lines.v],
            "capacity": lines.capacity,
            "reactance": lines.x,
        },
        "stores": {
            "store": _names("S", len(stores)),
            "firm": firm_names[store_owner],
            "node": bus_names[stores.bus],
            "capacity": stores.volume,
            "injection_capacity": stores.rate,
            "withdrawal_capacity": stores.rate,
            "efficiency": _POWER_EFFICIENCY,
        },
        "periods": pd.concat(cells, axis=1).assign(period=_names("t", periods)),
    }

    qp = Qp()
    sales = qp.var((periods, firms, markets), h=slope[:, None])
    demand = qp.var((periods, markets), slope, -intercept)
    most = np.maximum(plants.capacity.values * available, 1e-9)  # interior methods need an interior
    output = qp.var((periods, len(plants)), c=plants.cost.values, hi=most)
    flow = qp.var((periods, len(lines)), lo=-lines.capacity.values, hi=lines.capacity.values)
    angle = qp.var((periods, buses - 1), lo=-np.inf)  # bus 0 is the reference
    rooms = np.array([stores.rate, stores.rate, stores.volume])
    injection, withdrawal, level = qp.var((3, periods, len(stores)), hi=rooms[:, None])
    node_rows, firm_rows = qp.rows((periods, buses)), qp.rows((periods, firms))
    line_rows, level_rows = qp.rows((periods, len(lines))), qp.rows((periods, len(stores)))

    start, end = lines.u.values, lines.v.values
    qp.put(node_rows[:, :markets], demand, 1)
    qp.put(node_rows[:, plants.bus], output, -1)
    qp.put(node_rows[:, start], flow, 1)
    qp.put(node_rows[:, end], flow, -1)
    qp.put(firm_rows[..., None], sales, 1)
    qp.put(firm_rows[:, owner], output, -1)
    qp.put(line_rows, flow, lines.x.values / lines.x.median() / 1e3)
    qp.put(line_rows[:, start > 0], angle[:, start[start > 0] - 1], -1)
    qp.put(line_rows[:, end > 0], angle[:, end[end > 0] - 1], 1)
    for rows in (node_rows[:, stores.bus], firm_rows[:, store_owner]):
        qp.put(rows, injection, 1)
        qp.put(rows, withdrawal, -1)
    _put_levels(qp, level_rows, injection, withdrawal, level, _POWER_EFFICIENCY)
    frames = {name: pd.DataFrame(table) for name, table in tables.items()}
    return {name: frame for name, frame in frames.items() if len(frame)}, qp.done(node_rows[:, :markets])


def germany(periods: int = 24, firms: int = 6, data: Path = DATA) -> tuple[Tables, Qp]:
    """SciGRID's day, with its pumped hydro."""

    def read(name: str) -> pd.DataFrame:
        texts = dict.fromkeys(("name", "bus", "bus0", "bus1"), str)
        return pd.read_csv(data / "scigrid_de" / f"{name}.csv", index_col=0, dtype=texts)

    buses, lines, transformers = read("buses"), read("lines"), read("transformers")
    plants, pumped = read("generators"), read("storage_units")
    load = read("loads-p_set").T.groupby(read("loads")["bus"]).sum().T.iloc[:periods]
    load = load.loc[:, (load > 0).all()]
    place = pd.Series(range(len(buses)), [*load.columns, *buses.index.drop(load.columns)])
    ohms = lines["type"].map(read("line_types")["x_per_length"]) * lines["length"] / lines["num_parallel"]
    lines["x"] = ohms / lines["bus0"].map(buses["v_nom"]) ** 2
    transformers["x"] /= transformers["s_nom"]
    branches = pd.concat([lines, transformers], ignore_index=True)
    return power(
        len(buses),
        load.values,
        _frame(bus=place[plants["bus"]], capacity=plants["p_nom"], cost=plants["marginal_cost"]),
        read("generators-p_max_pu").reindex(columns=plants.index, fill_value=1.0).values[:periods],
        _frame(
            u=place[branches["bus0"]], v=place[branches["bus1"]], x=branches["x"], capacity=branches["s_nom"]
        ),
        _frame(bus=place[pumped["bus"]], rate=pumped["p_nom"], volume=_STORE_HOURS * pumped["p_nom"]),
        firms,
    )


def year(periods: int = 8760, seed: int = 32) -> tuple[Tables, Qp]:
    """Five zones, ten firms and ten stores, hour by hour. Eight of the 40 plants follow the weather."""
    random, hour = np.random.default_rng(seed), np.arange(periods)[:, None]
    cycles = 1 + 0.2 * np.sin(hour * np.pi / 12) + 0.1 * np.cos(hour * np.pi / 4380)
    load = random.uniform(1e3, 8e3, 5) * (cycles + random.normal(0, 0.02, (periods, 5)))
    available = np.c_[random.beta(2, 3, (periods, 8)), np.ones((periods, 32))]
    plants = _frame(
        bus=random.integers(5, size=40),
        capacity=random.uniform(200, 1500, 40),
        cost=np.r_[np.zeros(8), random.uniform(10, 90, 32)],
    )
    lines = _frame(
        u=[0, 1, 2, 3, 0], v=[1, 2, 3, 4, 2], x=random.uniform(1, 3, 5), capacity=random.uniform(400, 1500, 5)
    )
    stores = _frame(bus=random.integers(5, size=10), rate=random.uniform(50, 400, 10))
    return power(5, load, plants, available, lines, stores.assign(volume=_STORE_HOURS * stores.rate), 10)


def _frame(**columns: Any) -> pd.DataFrame:
    """Columns side by side, whatever their own indices."""
    return pd.DataFrame({name: np.asarray(values) for name, values in columns.items()})


def by_piqp(qp: Qp) -> PeerAnswer:
    import piqp

    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = 1e-8
    solver.setup(sp.diags(qp.h).tocsc(), qp.c, qp.A, qp.b, x_l=qp.lo, x_u=qp.hi)
    status = solver.solve()
    return PeerAnswer("SOLVED" in str(status), solver.result.y[qp.market_rows], solver.result.info.iter)


def by_clarabel(qp: Qp, method: str = "auto") -> PeerAnswer:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method, settings.time_limit = False, method, 300
    identity, low, high = sp.identity(qp.n, format="csr"), np.isfinite(qp.lo), np.isfinite(qp.hi)
    solution = clarabel.DefaultSolver(
        sp.diags(qp.h).tocsc(),
        qp.c,
        sp.vstack([qp.A, -identity[low], identity[high]]).tocsc(),
        np.r_[qp.b, -qp.lo[low], qp.hi[high]],
        [clarabel.ZeroConeT(qp.m), clarabel.NonnegativeConeT(int(low.sum() + high.sum()))],
        settings,
    ).solve()
    prices = np.array(solution.z)[qp.market_rows]
    return PeerAnswer("Solved" in str(solution.status), prices, solution.iterations)
