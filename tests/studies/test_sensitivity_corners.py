"""Derivatives where a market is cut off, a column is absent, or results curve sharply."""

import pytest
from check_sensitivities import check, disagreements
from support import assert_close, market

import nccmodel as ncc


@pytest.mark.parametrize("arbitrage", [False, True])
def test_the_price_of_a_market_without_supply_moves_with_its_curve(arbitrage):
    net = market(ncc.LinearPrice(100, 1), 0)
    net.add_node("roof")
    net.add_line("wire", "roof", "M")
    net.add_plant("solar", "A", ncc.Cost(linear=10), node="roof", capacity=60)
    net = net.with_periods({"period": ["day", "night"], "plants.solar.availability": [1, 0]})
    eq = ncc.solve(net.with_values("settings", arbitrage=arbitrage))
    assert_close(ncc.sensitivity(eq, "markets.M.intercept").markets["price"], [0.5, 1])
    with pytest.raises(ncc.InputError, match="only places a node"):
        ncc.sensitivity(ncc.solve(net.with_values("nodes", x=1, y=1)), "nodes.roof.x")


@pytest.mark.parametrize("address", ["firms.A.linear_cost", "edges.A.M.linear_cost"])
def test_a_linear_cost_whose_column_is_absent(address):
    markets = {"market": ["M"], "intercept": [100], "slope": [1]}
    eq = ncc.solve(ncc.Network.from_tables(markets=markets, firms={"firm": ["A", "B"]}))
    assert_close(ncc.sensitivity(eq, address).firms["quantity"], [-2 / 3, 1 / 3])


@pytest.mark.slow
@pytest.mark.parametrize("address", ["stores.cavern.decay", "stores.cavern.minimum"])
def test_an_open_store_whose_charges_are_not_unique(address):
    eq = ncc.solve(ncc.example("gas-storage"))
    assert ncc.sensitivity(eq, address).totals["profit"].notna().all()
    assert not disagreements(eq, address)


@pytest.mark.slow
def test_every_input_of_a_grid_against_finite_differences():
    found = check(ncc.example("three-bus").with_values("settings", arbitrage=True))
    assert len(found) > 25 and not any(found.values())
