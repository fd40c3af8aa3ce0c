"""Grids with a trader: outputs and nodal prices, contracts, price takers' bookings, and full lines."""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import GENERAL_METHODS, assert_close

import nccmodel as ncc


def grid(markets, firms, **line):
    """A chain of markets. Each firm has one plant, and is given as (conduct, cost, node)."""
    net = ncc.Network(arbitrage=True)
    for name, price in markets.items():
        net.add_market(name, price)
    for start, end in zip(markets, list(markets)[1:]):
        net.add_line(f"to {end}", start, end, **line)
    for firm, (conduct, cost, node) in firms.items():
        net.add_firm(firm, conduct=conduct)
        net.add_plant(firm, firm, ncc.Cost(linear=cost), node=node)
        for market in markets:
            net.add_edge(firm, market)
    return net


def pool(cost=40):
    """One price, P = 100 - D / 2. With contracts of K in all, P = (110 + cost - K / 2) / 3."""
    markets = {"north": ncc.LinearPrice(100, 1 / 1.8), "south": ncc.LinearPrice(100, 5)}
    return grid(markets, {"A": (1, cost, "north"), "B": (1, 10, "north")})


def hedged(net, amount=90, hub="south"):
    return net.with_values("edges", ("A", hub), contract=amount)


def pocket(capacity=50):
    markets = {"main": ncc.LinearPrice(200, 0.01), "pocket": ncc.LinearPrice(200, 1)}
    return grid(markets, {"Rest": (0, 20, "main"), "Local": (1, 30, "pocket")}, capacity=capacity)


def test_output_is_valued_at_the_price_of_its_own_node():
    net = grid({"a": ncc.LinearPrice(100, 1), "b": ncc.LinearPrice(100, 1)}, {"Near": (0, 40, "a")})
    net.add_node("dam")
    net.add_line("spur", "dam", "a", capacity=30)
    net.add_firm("Far", conduct=0)
    net.add_plant("hydro", "Far", ncc.Cost(linear=5), node="dam")
    net.add_edge("Far", "b")
    eq = ncc.solve(net.with_periods({"period": ["p", "q"], "duration": [2, 3], "weight": [1, 0.5]}))
    assert_close(eq.nodes.loc["q", "price"], [40, 40, 5])
    columns = ["output", "output_value", "output_share"]
    assert_close(eq.firms.loc["q", columns], [[90, 3 * 3600, 0.75], [30, 3 * 150, 0.25]], 1e-9)
    assert_close(eq.totals[columns], [[315, 3.5 * 3600, 0.75], [105, 3.5 * 150, 0.25]], 1e-9)
    change = ncc.sensitivity(eq, "lines.spur.capacity")
    assert_close(change.totals["output_value"], [-3.5 * 40, 3.5 * 5])
    without = ncc.solve(net.with_values("settings", arbitrage=False))
    assert np.isnan(without.nodes.loc["dam", "price"]) and "output" not in without.firms
    assert_close(without.nodes["price"][:2], without.markets["price"])


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("hub", ["north", "south"])
def test_a_contract_acts_in_full_wherever_it_settles(hub, method):
    eq = ncc.solve(hedged(pool(), hub=hub), method)
    assert_close(eq.markets["price"], [35, 35])
    assert eq.edges["quantity"].min() < 0 and eq.verify().ok


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_a_firm_with_contracts_keeps_the_floor_on_its_total(method):
    net = hedged(pool(cost=80), 10).with_values("plants", "A", minimum=-50)
    eq = ncc.solve(net, method)
    assert_close(eq.markets["price"], [55, 55])
    assert_close(eq.edges.loc["A", "quantity"], [-9, 9])
    assert eq.verify().ok


@pytest.mark.parametrize("stated", [{"minimum": 0}, {"capacity": 500}, {"linear_cost": 1e-9}])
def test_an_edge_with_terms_of_its_own_keeps_its_floor(stated):
    """A sells only in the south, where 40 + 5 (q - 90) = P, and B's 2 (P - 10) is the rest of 200 - 2 P."""
    eq = ncc.solve(hedged(pool()).with_values("edges", ("A", "north"), **stated))
    assert_close(eq.markets["price"], [230 / 7] * 2)


def test_a_merged_firm_has_its_members_contracts():
    net = hedged(pool(), 200).with_merger(["A", "B"])
    for method in GENERAL_METHODS:
        eq = ncc.solve(net, method)
        assert_close(eq.markets["price"], [(110 - 200 / 2) / 2] * 2)
        assert_close(eq.members["quantity"], [-52, 52, 43, 147])  # the least that gives -9 and 199 in all
        assert eq.verify().ok


def test_a_contract_is_no_source_of_power():
    net = hedged(pool())
    net.add_market("isle", ncc.IsoelasticPrice(50, 10, 2))
    net.add_edge("A", "isle")
    eq = ncc.solve(net)
    assert eq.markets["price"].tolist() == pytest.approx([35, 35, np.inf])


def test_the_lifted_floor_is_not_saved(tmp_path):
    ncc.write_case(hedged(pool()), tmp_path / "case")
    net = ncc.read_case(tmp_path / "case")
    assert "minimum" not in net.to_tables()["edges"]
    assert_close(ncc.solve(net).markets["price"], [35, 35])


@pytest.mark.slow
def test_sensitivity_by_a_contract_of_zero():
    smooth = ncc.sensitivity(ncc.solve(pool()), "edges.A.south.contract")
    assert_close(smooth.markets["price"], [-1 / 6] * 2)
    assert not smooth.degenerate
    priced_out = ncc.sensitivity(ncc.solve(pool(cost=80)), "edges.A.south.contract")
    assert_close(priced_out.edges.loc["A", "quantity"], [-0.9, 0.9])


def test_models_lift_the_floor_too():
    model = pyo.ConcreteModel()
    model.sold, model.market = pyo.Var(initialize=0), pyo.Block()
    ncc.embed(model.market, pool(), edges={("A", "south"): {"contract": model.sold}})
    assert model.market.sales["A", "north"].lb is None and model.market.total["A"].lb == 0
    model = ncc.potential_model(pool())
    model.contract["A", "south"] = 90
    pyo.SolverFactory("nccmodel_ipopt").solve(model)
    with pytest.raises(ncc.NoEquilibriumError, match="build the model anew"):
        ncc.Equilibrium.from_model(model)


def three_towns(middle=None):
    """A price taker meets 70 + 35 + 17.5 at a price of 30."""
    markets = {"a": ncc.LinearPrice(100, 1), "b": middle or ncc.LinearPrice(100, 2)}
    return grid(markets | {"c": ncc.LinearPrice(100, 4)}, {"T": (0, 30, "a")})


def with_limit(net, bound, **weights):
    net.add_limit("quota", bound, sales={("T", market): weight for market, weight in weights.items()})
    return net


BOOKINGS = {
    "plain": (three_towns(), [70, 35, 17.5]),
    "capacity": (three_towns().with_values("edges", ("T", "a"), capacity=2.5), [2.5, 80, 40]),
    "minimum": (three_towns().with_values("edges", ("T", "c"), minimum=32.5), [60, 30, 32.5]),
    "no floor": (three_towns().with_values("edges", minimum=-np.inf), [70, 35, 17.5]),
    "dearer edge": (three_towns().with_values("edges", ("T", "b"), linear_cost=1), [98, 0, 24.5]),
    "idle market": (three_towns(ncc.LinearPrice(20, 0.1)), [70, 0, 17.5]),
    "curved": (three_towns(ncc.IsoelasticPrice(30, 30, 0.5)), np.array([4, 2, 1]) * 117.5 / 7),
    "quota": (with_limit(three_towns(), 70, a=1, b=1, c=1), [40, 20, 10]),
}


@pytest.mark.parametrize("method", ["auto", "complementarity", "path_following"])
@pytest.mark.parametrize("case", BOOKINGS)
def test_a_price_taker_books_as_one_over_the_slope(case, method):
    net, expected = BOOKINGS[case]
    assert_close(ncc.solve(net, method).edges["quantity"], expected)


def test_a_limit_on_one_booking_still_holds():
    sales = ncc.solve(with_limit(three_towns(), 10, a=1)).edges["quantity"]
    assert sales["T", "a"] <= 10 + 1e-7 and sales.sum() == pytest.approx(122.5)


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_bookings_with_periods_and_islands_are_the_limit_of_a_little_conduct(method):
    periods = {"period": ["p", "q"], "lines.to pocket.capacity": [50, 0], "markets.main.slope": [0.5, 2]}
    net = pocket().with_periods(periods)
    nearly = ncc.solve(net.with_values("firms", "Rest", conduct=1e-6))
    assert_close(ncc.solve(net, method).edges["quantity"], nearly.edges["quantity"], 1e-5)


def notes_on_full_lines(net):
    return [note for note in ncc.solve(net).notes if "behind the full" in note]


def test_a_note_names_the_firm_that_makes_most_behind_a_full_line():
    """Local's markup is q / 101, so it makes 120 x 101 / 102 beside imports of 50."""
    (note,) = notes_on_full_lines(pocket())
    assert "'Local' makes 70% of the supply behind the full line 'to pocket'." in note
    (note,) = notes_on_full_lines(
        pocket().with_periods({"period": ["p", "q"], "lines.to pocket.capacity": [500, 50]})
    )
    assert "in period 'q'" in note
    enlarged = pocket(capacity=0)
    enlarged.add_expansion("more", ncc.Cost(linear=1), line="to pocket", capacity=50)
    meshed = pocket().with_values("lines", reactance=1)
    meshed.add_line("thin", "pocket", "main", reactance=10)
    for net in (enlarged, meshed):
        assert "'Local'" in notes_on_full_lines(net)[0]


def test_no_note_without_a_full_line_market_power_or_most_of_the_supply():
    for net in (pocket(500), pocket(100), pocket().with_values("firms", conduct=0)):
        assert not notes_on_full_lines(net)
