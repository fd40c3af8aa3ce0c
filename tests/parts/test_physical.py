"""Plants, limits, pipelines and lines."""

import numpy as np
import pyomo.environ as pyo
import pytest
from benchmark_grid import german_grid
from random_games import PHYSICAL_KINDS, physical_game
from support import GENERAL_METHODS, SHARED, assert_close, duopoly, every_method, market, needs_shared

import nccmodel as ncc
from nccmodel import Cost, LinearPrice
from nccmodel.certification.verification import verify
from nccmodel.problem.residual import assess
from nccmodel.results.equilibrium import accounts_of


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


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", PHYSICAL_KINDS)
def test_methods_agree_and_accounts_close_on_degenerate_networks(kind, seed):
    results = every_method(ncc.Network.from_tables(**physical_game(kind, seed, curved=seed % 2 == 1)))
    for result in results:
        assert_close(result.markets["quantity"], results[0].markets["quantity"], 1e-6)
        assert_close(
            result.welfare,
            result.markets["consumer_surplus"].sum() + result.firms["profit"].sum() + result.operator_rent,
        )
        assert result.verify()
        assert (result.limits.get("shadow_price", np.zeros(1)) >= 0).all()


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_a_congested_pipeline(method):
    result = ncc.solve(two_nodes("pipeline", cost=Cost(linear=2, quadratic=0.1), capacity=20), method)
    assert_close(result.pipelines.loc["link"], [20, 44, 50])
    assert_close(result.shipments["flow"], [20])
    assert_close(result.firms["profit"], [20 * (80 - 10 - 50)])
    assert_close(result.operator_rent, 20 * 50 - 40 - 40)
    assert_close(result.edges["marginal_cost"], [60])


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_a_congested_line(method):
    result = ncc.solve(two_nodes("line", capacity=20), method)
    assert_close(result.lines.loc["link"], [20, 50])
    assert_close(result.nodes["fee"], [0, -50])
    assert_close(result.operator_rent, 1000)


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_a_closed_pipeline_is_priced_at_the_worth_of_its_first_unit(method):
    result = ncc.solve(two_nodes("pipeline", cost=Cost(linear=2), capacity=0), method)
    assert_close(result.pipelines.loc["link"], [0, 88, 90])


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_no_gas_circles_on_free_pipelines(method):
    network = two_nodes("pipeline")
    network.add_pipeline("back", "town", "well")
    assert_close(ncc.solve(network, method).pipelines["flow"], [45, 0])


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_parallel_lines_share_flow_by_reactance_and_an_island_stays_dark(method):
    network = two_nodes("line", arbitrage=True, reactance=1)
    network.add_line("twin", "town", "well", reactance=2)
    network.add_market("island", LinearPrice(500, 1))
    network.add_edge("A", "island")
    result = ncc.solve(network, method)
    assert_close(result.lines["flow"], [30, -15])
    assert_close(result.markets["quantity"], [45, 0])


def test_arbitrage_makes_price_gaps_equal_fee_gaps():
    result = ncc.solve(ncc.example("three-bus").with_values("settings", arbitrage=True))
    assert result.lines["congestion_price"]["L12"] > 1
    assert_close(result.markets["price"] - result.markets["price"]["N1"], result.nodes["fee"])
    assert_close(result.operator_rent, result.lines["congestion_price"] @ result.lines["flow"].abs())


def potential(network):
    """The equilibrium's value of the function whose constraints the shadow prices belong to."""
    result, tables = ncc.solve(network, "path_following"), network.to_tables()
    slope = tables["markets"].set_index("market")["slope"].reindex(result.edges.index, level="market")
    conduct = tables["firms"].set_index("firm").get("conduct")
    slope *= 1 if conduct is None else conduct.reindex(result.edges.index, level="firm")
    return result.welfare - (slope * result.edges["quantity"] ** 2).sum() / 2


def limited():
    network = duopoly()
    network.add_plant("old", "A", Cost(linear=1), capacity=5)
    network.add_plant("new", "A", Cost(linear=8))
    network.add_limit("cap", 60, sales={("B", "M"): 2}, plants={"new": 1})
    return network


@pytest.mark.parametrize(
    ("network", "table", "row", "bound", "price"),
    [
        (limited(), "limits", "cap", "bound", "shadow_price"),
        (limited(), "plants", "old", "capacity", "capacity_rent"),
        (limited().with_values("firms", "A", capacity=12), "firms", "A", "capacity", "capacity_rent"),
        (duopoly().with_values("firms", "A", capacity=0), "firms", "A", "capacity", "capacity_rent"),
        (
            duopoly().with_values("edges", ("A", "M"), capacity=9),
            "edges",
            ("A", "M"),
            "capacity",
            "capacity_rent",
        ),
        (limited().with_values("limits", bound=0), "limits", "cap", "bound", "shadow_price"),
        (ncc.example("three-bus"), "lines", "L12", "capacity", "congestion_price"),
        (
            ncc.example("three-bus").with_values("lines", "L12", **{"from": "N2", "to": "N1"}),
            "lines",
            "L12",
            "capacity",
            "congestion_price",
        ),
        (
            two_nodes("pipeline", cost=Cost(quadratic=0.3), capacity=9),
            "pipelines",
            "link",
            "capacity",
            "congestion_price",
        ),
    ],
)
def test_each_shadow_price_is_the_worth_of_a_small_change_in_its_bound(network, table, row, bound, price):
    worth = (
        potential(network.with_values(table, row, **{bound: lambda old: old + 1e-4})) - potential(network)
    ) / 1e-4
    assert worth > 0.5
    for method in GENERAL_METHODS:
        assert getattr(ncc.solve(network, method), table)[price][row] == pytest.approx(worth, rel=1e-4)


def test_verify_rejects_a_point_with_the_wrong_plant_running():
    accounts = accounts_of(ncc.solve(limited().with_values("limits", bound=1000)))
    problem, point = accounts.problem, accounts.assessment.point
    point.x[problem["output"]] += [-2, 2]
    assert_close(verify(problem, assess(problem, point)).gains, [14, 0], 1e-6)


def test_limits_that_cannot_all_hold_are_named():
    network = market(LinearPrice(100, 1), 10, 20)
    network.add_limit("at most 5", 5, sales={("A", "M"): 1, ("B", "M"): 1})
    network.add_limit("harmless", -1, sales={("B", "M"): -1})
    network.add_limit("at least 6", -6, sales={("A", "M"): -1})
    with pytest.raises(ncc.InputError, match="'at most 5', 'at least 6' cannot all hold") as caught:
        ncc.solve(network)
    assert "harmless" not in str(caught.value)
    assert_close(ncc.solve(network.with_values("limits", "at most 5", bound=7)).firms["quantity"], [6, 1])


@needs_shared
def test_the_german_grid():
    result = ncc.solve(german_grid(SHARED / "data", 12, curved=True))
    assert (len(result.nodes), len(result.lines), len(result.plants)) == (585, 948, 1423)
    assert_close(result.plants["quantity"].sum(), result.markets["quantity"].sum())
    assert (result.lines["congestion_price"] > 0).any()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", ["limits", "pipelines", "lines"])
def test_closing_unreachable_variables_loses_nothing(kind, seed):
    """The user's Pyomo model keeps the variables that solve closes, so it is a check on that reasoning."""
    network = ncc.Network.from_tables(**physical_game(kind, seed))
    model = ncc.potential_model(network)
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model, options={"bound_relax_factor": 1e-9})
    assert pyo.value(model.potential) == pytest.approx(potential(network), rel=1e-6, abs=1e-4)
