"""Pipelines: one-way arcs on which each firm ships its own gas.

    at each node, for each firm:   sales + shipments out = injections + (1 - loss) x shipments in
    flow = the sum of the firms' shipments <= capacity          multiplier: the charge that shippers pay

Flow, capacity and cost refer to what enters. A price-taking operator bears the cost.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.graphs import on_cycles, reached_from
from nccmodel.maths.groups import sum_by
from nccmodel.parts.part import Part
from nccmodel.problem.layout import Layout, Size, spread
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.reach import Reach
from nccmodel.tables.result_tables import ResultTable
from nccmodel.tables.schema import COSTS_AND_CAPACITY, MAX_ROWS, TAX, Number, Schema
from nccmodel.tables.table import Faults

_LOSS = Number(0, 0, np.nextafter(1, 0), remedy="give the share that is lost, from 0 to below 1", format=2)
_SCHEMA = Schema(
    ("pipeline",),
    ("pipeline", "from", "to"),
    ("rent_to",),
    numbers=COSTS_AND_CAPACITY | {"loss": _LOSS, "tax": TAX},
    formulas=("cost_formula",),
    refers={"from": "nodes", "to": "nodes", "rent_to": "firms"},
    text_formats={"rent_to": 3},
)


class Pipelines(Part):
    name = "pipelines"
    results = {
        "pipelines": ResultTable(
            ("pipeline",), {"flow": "quantity", "congestion_price": "price", "charge": "price"}
        ),
        "shipments": ResultTable(("firm", "pipeline"), {"flow": "quantity"}),
    }
    weighed = expanded = "pipeline_flow"
    is_link = balances_firms = True

    def schemas(self, parts: Sequence[Part]) -> dict[str, Schema]:
        return {"pipelines": _SCHEMA}

    def check(self, game: Game, faults: Faults) -> None:
        table, firms = game.tables["pipelines"], game.tables["firms"].size
        for places, each in (("pipelines", "shipments"), ("nodes", "balances")):
            if firms * game.count(places) > MAX_ROWS:
                size = f"{firms:,} firms x {game.rows_in_a_period(places):,} {places}"
                size += f" x {game.periods.count:,} periods" * game.has_periods
                faults.header(table, "", f"{size} is over the limit of {MAX_ROWS:,} {each}; group the firms")
                return

    def declare(self, game: Game, layout: Layout) -> None:
        shippers = np.flatnonzero(game.is_supplier)
        firm, pipeline = game.pairs(shippers, "pipelines", np.arange(len(game.names["pipelines"])))
        shipment = layout.variables(
            "shipment",
            {"firms": firm, "pipelines": pipeline},
            firm=firm,
            natural_size=Size(typical=1 / np.sqrt(len(game.names["markets"]))),
            reported=("shipments", "flow"),
        )
        flow = layout.variables(
            "pipeline_flow", layout.every("pipelines"), upper=layout.capacity("pipelines"), table="pipelines"
        )
        holder, node = game.pairs(shippers, "nodes", np.arange(len(game.names["nodes"])))
        rows = layout.equations(
            "gas_balance",
            {"firms": holder, "nodes": node},
            multiplier="gas_value",
            firm=holder,
            delivers=True,
        )
        layout.put(rows[_place(game, game.edge_firm, game.edge_node)], layout.column("sales"), 1.0)
        layout.put(rows[_place(game, firm, game.link_from[pipeline])], shipment, 1.0)
        layout.put(
            rows[_place(game, firm, game.link_to[pipeline])],
            shipment,
            layout.input("pipelines", "loss")[pipeline] - 1.0,
        )
        totals = layout.equations(
            "pipeline_total", layout.every("pipelines"), multiplier="pipeline_charge", is_charged=True
        )
        layout.put(totals[pipeline], shipment, 1.0)
        layout.add_total(totals, flow)

    def connect(self, game: Game, layout: Layout) -> None:
        rows = layout.rows["gas_balance"].positions
        for injection in layout.injections:
            layout.put(rows[_place(game, injection.firm, injection.node)], injection.columns, -injection.sign)

    def close(self, problem: Problem, reach: Reach) -> None:
        """A firm ships only on routes from where it has gas to where it can be rid of it."""
        game, shipment, places = problem.game, problem.columns["shipment"], problem.rows["gas_balance"].size
        (_, firm), (_, pipeline) = shipment.index
        start, end = (_place(game, firm, nodes[pipeline]) for nodes in (game.link_from, game.link_to))
        usable = reach.is_open[problem["pipeline_flow"]][pipeline]
        term_place = _place(game, reach.firm, reach.node)
        outlets = term_place[reach.takes]
        if (lossy := usable & (game.numbers("pipelines", "loss") > 0)[pipeline]).any():  # a loop burns gas
            outlets = np.append(
                outlets, start[lossy][on_cycles(places, start[usable], end[usable])[lossy[usable]]]
            )
        supplied = reached_from(places, start[usable], end[usable], term_place[reach.gives])
        drained = reached_from(places, end[usable], start[usable], outlets)
        reach.restrict(can_give=drained[term_place], can_take=supplied[term_place])
        subsidised = (game.costs["pipelines"].function(np.zeros(game.count("pipelines")), 1) < 0).any()
        is_limited = (game.at("limit_terms", "pipeline") >= 0).any()  # a minimum flow makes loops pay too
        loops_may_pay = subsidised or is_limited
        reach.close(shipment.positions[~(usable & ((supplied[start] & drained[end]) | loops_may_pay))])

    def may_reward_sales(self, game: Game) -> bool:
        return False  # unless costs are negative, which is checked for all parts alike

    def blame(self, problem: Problem, ray: Array, slopes: Array, faults: Faults) -> None:
        flow = problem["pipeline_flow"]
        paying = (ray[flow] > 0) & (slopes[flow] < 0) & (not ray[problem["sales"]].any())
        message = "profit is unbounded: shipping round a loop through it pays; give it a capacity or a cost"
        faults.rows(problem.game.timed["pipelines"], paying, "", message)

    def tidy(self, problem: Problem, point: Point, idle_price: Array) -> None:
        """Remove gas that goes round in circles. It may cost nothing, but nobody would send it."""
        game, shipments = problem.game, point.x[problem["shipment"]]
        (_, firm), (_, pipeline) = problem.columns["shipment"].index
        free = np.abs(point.y[problem["pipeline_total"]]) <= idle_price[problem["pipeline_flow"]]
        arcs = np.flatnonzero((free & (game.numbers("pipelines", "loss") == 0))[pipeline] & (shipments > 0))
        if arcs.size:
            start, end = (
                _place(game, firm[arcs], nodes[pipeline[arcs]]) for nodes in (game.link_from, game.link_to)
            )
            circling = on_cycles(problem.rows["gas_balance"].size, start, end)
            _cancel_cycles(shipments, arcs[circling], start[circling], end[circling])

    def result(self, name: str, accounts: Accounts) -> pd.DataFrame:
        game, problem = accounts.game, accounts.problem
        if name == "shipments":
            (_, firm), (_, pipeline) = problem.columns["shipment"].index
            count = game.count("pipelines")
            pairs, pair = np.unique(game.owner[firm] * count + pipeline, return_inverse=True)
            shipped = sum_by(pair, accounts.x[problem["shipment"]], len(pairs))
            return accounts.frame(
                name, [("owners", pairs // count), ("pipelines", pairs % count)], {"flow": shipped}
            )
        flow, rent = accounts.x[problem["pipeline_flow"]], accounts.rents[problem["pipeline_flow"]]
        first_unit = accounts.marginal_costs[problem["pipeline_flow"]] + rent
        charge = np.where(flow > 0, accounts.paid_prices[problem["pipeline_total"]], first_unit)
        return accounts.frame(
            name,
            "pipelines",
            {"flow": flow + 0.0, "congestion_price": rent + 0.0, "charge": charge + 0.0},
            "pipelines",
        )


def _place(game: Game, firm: Array, node: Array) -> Array:
    """The position among the gas balances of each firm's gas at a node."""
    shippers, nodes = np.flatnonzero(game.is_supplier), len(game.names["nodes"])
    return spread(game.count("firms"), shippers, np.arange(len(shippers)))[firm] * nodes + node % nodes


def _cancel_cycles(flows: Array, arcs: Array, start: Array, end: Array) -> None:
    import networkx as nx

    whole = nx.MultiDiGraph()
    whole.add_edges_from((a, b, arc, {}) for a, b, arc in zip(start.tolist(), end.tolist(), arcs.tolist()))
    for places in nx.weakly_connected_components(whole):
        graph = whole.subgraph(places).copy()
        while not nx.is_directed_acyclic_graph(graph):
            loop = nx.find_cycle(graph)
            members = [arc for _, _, arc in loop]
            flows[members] -= flows[members].min()
            graph.remove_edges_from(step for step in loop if flows[step[2]] <= 0)
