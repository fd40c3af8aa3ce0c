"""Stating a game: builders, conversions, and the errors for invalid ones."""

import math
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from games import PRICE, rich_network
from support import assert_close, assert_same_tables, duopoly, market

import nccmodel as ncc
from nccmodel import Cost, LinearPrice


@pytest.mark.parametrize(
    "round_trip",
    [
        lambda network: ncc.Network.from_tables(**network.to_tables()),
        lambda network: ncc.Network.from_networkx(network.to_networkx()),
        lambda network: pickle.loads(pickle.dumps(network)),
    ],
)
def test_round_trips(round_trip):
    network = rich_network()
    assert_same_tables(round_trip(network).to_tables(), network.to_tables())
    assert_close(ncc.solve(round_trip(network)).edges["quantity"], ncc.solve(network).edges["quantity"])


def test_a_result_with_a_joint_cost_can_be_pickled():
    result = ncc.solve(rich_network())
    assert_same_tables(pickle.loads(pickle.dumps(result)).tables, result.tables)


def test_a_users_own_graph():
    graph = nx.Graph()
    graph.add_node("M", kind="market", price=PRICE)
    graph.add_node("A", bipartite=0, cost=Cost(linear=10))
    graph.add_node("B", kind="firm", linear_cost=20)
    graph.add_edges_from([("M", "A"), ("B", "M")])
    assert_close(ncc.solve(ncc.Network.from_networkx(graph)).firms["quantity"], [100 / 3, 70 / 3])
    graph.add_edge("A", "B")
    with pytest.raises(ncc.InputError, match="joins two firms"):
        ncc.Network.from_networkx(graph)


def test_nothing_is_changed_behind_the_users_back():
    firms = pd.DataFrame({"firm": ["A", "B"], "linear_cost": [10.0, 20.0]})
    network = ncc.Network.from_tables({"market": ["M"], "intercept": 100, "slope": 1}, firms)
    before, result = network.to_tables(), ncc.solve(network)
    firms.loc[0, "linear_cost"] = 99
    network.with_values("firms", linear_cost=0).without(firms="B")
    network.with_merger(["A", "B"])
    assert_same_tables(network.to_tables(), before)
    network.add_firm("C")
    network.add_edge("C", "M")
    assert_close(result.firms["quantity"], [100 / 3, 70 / 3])
    assert_close(ncc.solve(network).firms["quantity"], [22.5, 12.5, 32.5])


def test_functions_made_in_a_loop_keep_their_own_values():
    network = ncc.Network()
    network.add_firm("A")
    for intercept in (10, 20):
        network.add_market(intercept, lambda D: intercept - D)  # noqa: B023
        network.add_edge("A", intercept)
    assert_close(ncc.solve(network).markets["quantity"], [5, 10])


def tables(**changes):
    given = {"markets": {"market": ["M"], "intercept": 100, "slope": 1}, "firms": {"firm": ["A", "B"]}}
    return ncc.Network.from_tables(
        **{name: given.get(name, {}) | changes.get(name, {}) for name in given | changes}
    )


LINE = {"line": ["L"], "from": ["M"], "to": ["N"]}


INVALID = {
    "markets, row 1 .M., column slope: -1 makes the price rise": lambda: market(LinearPrice(1, -1), 0),
    "makes the price rise with quantity at D = 5": lambda: market(lambda D: 100 - 10 * D + D**2, 0),
    "quadratic: -0.1 makes the price rise": lambda: market(ncc.PolynomialPrice(100, 1, -0.1), 0),
    "quadratic_cost: -1.0 makes the cost concave": lambda: market(PRICE, Cost(quadratic=-1)),
    "0.5 is below 1, which makes the cost concave": lambda: market(PRICE, Cost(power_cost=1, power=0.5)),
    "cost_formula: .* concave": lambda: market(PRICE, "log(1 + x)"),
    "joint cost is not convex": lambda: market(PRICE, ncc.JointCost(lambda q: -(q["M"] ** 2))),
    "market 'N', which does not exist": lambda: market(PRICE, ncc.JointCost(lambda q: q["N"])),
    "linear_cost: is NaN": lambda: market(PRICE, math.nan),
    "intercept: is blank or NaN": lambda: tables(markets={"intercept": np.nan}),
    "inf is not finite": lambda: market(PRICE, math.inf),
    "undefined at D": lambda: market("10 - sqrt(D - 1)", 0),
    "without math, numpy": lambda: market(lambda D: math.exp(-D), 0),
    "not smooth": lambda: market(lambda D: 1 - abs(D), 0),
    "row 2 .A., column firm: 'A' is repeated from row 1": lambda: tables(firms={"firm": ["A", " A"]}),
    "firms, row 3 .A., column firm: is repeated": lambda: duopoly().add_firm("A"),
    "'m' is unknown .did you mean 'M'": lambda: duopoly().add_edge("A", "m"),
    "'C' is not in firms": lambda: tables(edges={"firm": ["C"], "market": ["M"]}),
    "unbounded for firm 'A' in market 'M'": lambda: market(LinearPrice(50, 0), 10),
    "unbounded for firm 'B'": lambda: market("20 + 50/(1 + D)", 30, 10),
    "profit is unbounded": lambda: tables(
        markets={"slope": 0}, plants={"plant": ["P", "Q"], "firm": ["A", "B"]}
    ),
    "price stays above": lambda: market(ncc.IsoelasticPrice(1, 1, 2), 0),
    "a monopoly has no optimum": lambda: market(ncc.IsoelasticPrice(1, 1, -1), 1),
    "elasticity 1, a monopoly": lambda: market(lambda D: 10 / D, 1),
    "2 sellers have no equilibrium": lambda: market(ncc.IsoelasticPrice(1, 1, 0.4), 1, 1),
    "needs a finite capacity": lambda: market(PRICE, Cost(scarcity=1)),
    "-1 is negative": lambda: market(PRICE, 1, capacity=-1),
    "3 is not used by the linear curve": lambda: tables(markets={"quadratic": 3}),
    "would be ignored": lambda: tables(markets={"elasticity": 3}),
    "did you mean 'capacity'": lambda: tables(firms={"capcity": 3}),
    "did you mean 'linear_cost'": lambda: tables(firms={"marginal cost": 3}),
    "move it to edges": lambda: tables(firms={"contract": 3}),
    "column market: has no effect here": lambda: tables(firms={"market": "M"}),
    "arbitrage needs lines": lambda: tables(settings={"arbitrage": True}),
    "has edges but no plant": lambda: tables(nodes={"node": ["N"]}, lines=LINE),
    "pipelines or lines, not both": lambda: tables(
        lines=LINE, pipelines={"pipeline": ["K"], "from": "M", "to": "N"}
    ),
    "over the limit of 20,000,000 edges": lambda: tables(
        markets={"market": range(5000)}, firms={"firm": range(5000)}
    ),
    "there are no markets": ncc.Network,
    "has no row 'Z'": lambda: duopoly().without(firms="Z"),
}


@pytest.mark.parametrize("message", INVALID)
def test_invalid_games_name_the_cause(message):
    with pytest.raises(ncc.InputError, match=message):
        ncc.solve(INVALID[message]())


def test_a_refused_row_leaves_the_network_usable():
    network = duopoly()
    with pytest.raises(ncc.InputError):
        network.add_limit("L", 1, sales={("A", "M"): 1, ("Z", "M"): 1})
    assert ncc.solve(network).limits.empty


@pytest.mark.parametrize(
    "options", [{"tol": 0}, {"tol": math.nan}, {"time_limit": -1}, {"method": "newten"}, {"start": 3}]
)
def test_bad_options(options):
    with pytest.raises(ncc.InputError):
        ncc.solve(duopoly(), **options)
