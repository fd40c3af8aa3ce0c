"""Small games, and checks of their results, that tests in several folders use."""

import pytest
from support import (
    GENERAL_METHODS,
    assert_close,
    duopoly,
    market,
)

import nccmodel as ncc
from nccmodel import Cost, LinearPrice


def joint_cost_game():
    network = ncc.Network()
    network.add_market("north", LinearPrice(10, 1))
    network.add_market("south", LinearPrice(7, 1))
    network.add_firm(
        "A", ncc.JointCost(lambda q: q["north"] ** 2 + q["north"] * q["south"] + q["south"] ** 2)
    )
    network.add_edge("A", "north")
    network.add_edge("A", "south")
    return network


def two_nodes(link, arbitrage=False, **keywords):
    """A monopolist with a plant of cost 10 at the well, and a town with price 100 - D."""
    network = ncc.Network(arbitrage=arbitrage)
    network.add_market("town", LinearPrice(100, 1))
    network.add_node("well")
    network.add_firm("A")
    network.add_edge("A", "town")
    network.add_plant("P", "A", Cost(linear=10), node="well")
    getattr(network, f"add_{link}")("link", "well", "town", **keywords)
    return network


def limited():
    network = duopoly()
    network.add_plant("old", "A", Cost(linear=1), capacity=5)
    network.add_plant("new", "A", Cost(linear=8))
    network.add_limit("cap", 60, sales={("B", "M"): 2}, plants={"new": 1})
    return network


def producer(capacity=None, cost=20, **columns):
    """A monopolist with one plant, facing 100 - D."""
    network = market(LinearPrice(100, 1), 0)
    network.add_plant("G", "A", Cost(linear=cost), capacity=capacity, **columns)
    return network


def with_store(network, firm="A", **columns):
    network.add_store("S", firm, **columns)
    return network


PRICE = LinearPrice(100, 1)


def rich_network():
    network = ncc.Network("rich", price_unit="$/t")
    network.add_market("north", PRICE, note="cold")
    network.add_market("A", lambda D: 90 - 2 * D - D**2 / 3)
    network.add_firm("A", Cost(quadratic=0.5), capacity=30)
    network.add_firm("B", ncc.JointCost(lambda q: sum(q.values()) ** 2 + q["north"]))
    for firm in "AB":
        network.add_edge(firm, "north", Cost(linear=0.1), contract=1)
        network.add_edge(firm, "A", lambda x: x**1.5)
    network.add_plant("P", "A", Cost(linear=1 / 3))
    network.add_limit("L", 9, sales={("B", "north"): 1})
    return network


def city_and_village(top, slope=0.01, **tables):
    """A monopolist with cost 10, who alone in the city would charge 55."""
    return ncc.Network.from_tables(
        markets={"market": ["city", "village"], "intercept": [100, top], "slope": [1, slope]},
        firms={"firm": ["A"]},
        plants={"plant": ["g"], "firm": ["A"], "node": ["city"], "linear_cost": [10]},
        lines={"line": ["l"], "from": ["city"], "to": ["village"]},
        settings={"arbitrage": True},
        **tables,
    )


DAY = {"period": ["night", "day"], "markets.M.intercept": [60, 140]}


general = pytest.mark.parametrize("method", GENERAL_METHODS)


def assert_accounts_close(result):
    assert_close(result.welfare, result.consumer_surplus + result.profit + result.operator_rent)
    assert_close(result.profit, result.totals["profit"].sum())


def potential(network):
    """The equilibrium's value of the function whose constraints the shadow prices belong to."""
    result, tables = ncc.solve(network, "path_following"), network.to_tables()
    slope = tables["markets"].set_index("market")["slope"].reindex(result.edges.index, level="market")
    conduct = tables["firms"].set_index("firm").get("conduct")
    slope *= 1 if conduct is None else conduct.reindex(result.edges.index, level="firm")
    return result.welfare - (slope * result.edges["quantity"] ** 2).sum() / 2
