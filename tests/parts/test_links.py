"""Pipelines and lines."""

import pytest
from benchmark_grid import german_grid
from games import general, two_nodes
from support import GENERAL_METHODS, SHARED, assert_close, needs_shared

import nccmodel as ncc
from nccmodel import Cost, LinearPrice


@general
def test_losses_are_paid_for_at_the_well(method):
    result = ncc.solve(two_nodes("pipeline", cost=Cost(linear=2), loss=0.4), method)
    assert_close([result.markets["quantity"]["town"], result.pipelines["flow"]["link"]], [40, 40 / 0.6])


@general
@pytest.mark.parametrize(
    ("reactance", "shift", "flows"), [(1, 5, [20, 25]), (0, 5, [40, 5]), (0, 0, [45, 0])]
)
def test_a_phase_shift_and_a_line_without_reactance(method, reactance, shift, flows):
    network = two_nodes("line", reactance=reactance, phase_shift=shift)
    network.add_line("twin", "well", "town", reactance=1)
    assert_close(ncc.solve(network, method).lines["flow"], flows)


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


@needs_shared
def test_the_german_grid():
    result = ncc.solve(german_grid(SHARED / "data", 12, curved=True))
    assert (len(result.nodes), len(result.lines), len(result.plants)) == (585, 948, 1423)
    assert_close(result.plants["quantity"].sum(), result.markets["quantity"].sum())
    assert (result.lines["congestion_price"] > 0).any()
