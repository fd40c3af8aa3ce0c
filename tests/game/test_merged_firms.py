"""Values set on a merged firm apply to it as a whole, by every way in. The right answers are closed forms.

In `town`, AB faces C, whose cost is 20. Against AB's quantity q the price is 60 - q / 2.
"""

import json
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from games import PRICE
from support import GENERAL_METHODS, assert_close, assert_same_tables, market

import nccmodel as ncc
from nccmodel import Cost


def town(markets=("M",), **columns):
    return ncc.Network.from_tables(
        markets={"market": list(markets), "intercept": 100, "slope": 1},
        firms={"firm": ["A", "B", "C"], "linear_cost": [10, 16, 20], **columns},
    ).with_merger(["A", "B"], "AB")


def small_members():
    return town(capacity=[4, 12, None], fixed_cost=[30, 10, 0])


def members(result):
    return result.members["quantity"].drop("C", level="member").to_numpy()


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize(("table", "row"), [("firms", "AB"), ("edges", ("AB", "M"))])
def test_a_capacity_binds_the_total_and_the_cheaper_member_fills_it(table, row, method):
    result = ncc.solve(town().with_values(table, row, capacity=20), method)
    assert_close(members(result), [20, 0])
    assert_close(result.firms.loc["AB", ["quantity", "profit"]], [20, 800])
    assert_close(result.tables[table].loc[row, "capacity_rent"], 50 - 20 - 10)
    assert result.verify().ok


def test_a_capacity_spans_markets_and_that_of_an_edge_does_not():
    network = town(["M", "N"])
    sales = ncc.solve(network.with_values("firms", "AB", capacity=20)).edges["quantity"]
    assert_close(sales["AB"], [10, 10])
    sales = ncc.solve(network.with_values("edges", ("AB", "N"), capacity=20)).edges["quantity"]
    assert_close(sales["AB"], [100 / 3, 20])


@pytest.mark.parametrize(
    ("capacity", "expected"),
    [
        (10, [4, 6]),
        (16, [4, 12]),
        (20, [5, 15]),
        (0, [0, 0]),
        (lambda old: old + 4, [5, 15]),
        (None, [100 / 3, 0]),
    ],
)
def test_members_keep_their_capacities_or_grow_in_proportion(capacity, expected):
    for network in (small_members(), small_members().with_values("firms", "AB", capacity=16)):
        assert_close(members(ncc.solve(network.with_values("firms", "AB", capacity=capacity))), expected)


def test_a_capacity_can_be_set_again_and_cleared():
    network = town().with_values("firms", "AB", capacity=5)
    assert_close(
        members(ncc.solve(network.with_values("firms", "AB", capacity=lambda old: 3 * old))), [15, 0]
    )
    assert_same_tables(network.with_values("firms", "AB", capacity=None).to_tables(), town().to_tables())


def test_a_fixed_cost_replaces_the_members_and_is_paid_once():
    network = small_members()
    before = 4 * (52 - 10) + 12 * (52 - 16)
    for value, paid in ((25, 25), (lambda old: old - 5, 35), (None, 0)):
        result = ncc.solve(network.with_values("firms", "AB", fixed_cost=value))
        assert_close(result.firms.loc["AB", "profit"], before - paid)


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize(
    ("values", "quantity"),
    [
        ({"contract": 15}, (50 + 15) / 1.5),
        ({"minimum": 40}, 40),
        ({"quadratic_cost": 0.5}, 20),
        ({"power_cost": 0.5, "power": 2}, 20),
        ({"cost_formula": "x**3 / 60"}, 20),
        ({"linear_cost": 5, "conduct": 0.5}, 45),
    ],
)
def test_edges_go_by_the_merged_name(values, quantity, method):
    result = ncc.solve(town().with_values("edges", ("AB", "M"), **values), method)
    assert_close(members(result), [quantity, 0])
    assert result.verify().ok


def test_a_curved_cost_replaces_the_members_and_a_function_changes_theirs():
    network = town(quadratic_cost=[1, 2, 0])
    result = ncc.solve(network.with_values("firms", "AB", quadratic_cost=0.5))
    assert_close(members(result), [20, 0])
    assert_close(result.firms.loc["AB", "cost"], 10 * 20 + 0.5 * 20**2)
    assert_close(result.edges.loc[("AB", "M"), "marginal_cost"], 30)
    halved = network.with_values("firms", "AB", quadratic_cost=lambda old: old / 2)
    assert halved.firms["quadratic_cost"].tolist() == [0.5, 1, 0]


def test_a_scarcity_cost_ends_at_the_merged_capacity():
    merged = town(capacity=[30, 10, None]).with_values("firms", "AB", linear_cost=10, scarcity_cost=5)
    single = town().without(firms="B").with_values("firms", "A", capacity=40, scarcity_cost=5)
    assert_close(ncc.solve(merged).firms["profit"], ncc.solve(single).firms["profit"])


def test_a_negative_minimum_bounds_what_the_members_buy_together():
    network = town().with_values("firms", "AB", linear_cost=90).with_values("edges", ("AB", "M"), minimum=-5)
    assert_close(ncc.solve(network).edges.loc[("AB", "M"), "quantity"], -5)  # it would buy 20


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_a_floor_on_the_total_holds_though_each_member_may_buy(method):
    network = town().with_values("firms", "AB", linear_cost=90).with_values("edges", ("AB", "M"), minimum=-30)
    result = ncc.solve(network.with_values("edges", ("AB", "M"), minimum=0), method)
    assert_close(result.edges["quantity"], [0, 40])


def test_merged_and_other_firms_in_one_call():
    for network in (
        town().with_values("firms", ["C", "AB"], capacity=[7, 9]),
        town().with_values("firms", capacity={"AB": 9, "C": 7}),
    ):
        assert_close(ncc.solve(network).firms["quantity"], [9, 7])
    assert town().with_values("firms", ["AB", "C"], linear_cost=[1, 2]).firms["linear_cost"].tolist() == [
        1,
        1,
        2,
    ]


def test_by_period():
    network, names = small_members(), ["low", "blank", "high"]
    timed = network.with_periods(names)
    for changed in (
        network.with_periods({"period": names, "firms.AB.capacity": [10, None, 20]}),
        timed.with_values("firms", "AB", capacity={"low": 10, "high": 20}),
        timed.with_values("firms", capacity=pd.DataFrame({"AB": [10, None, 20]}, names)),
        ncc.Network.from_tables(
            **network.to_tables(), periods={"period": names, "firms.AB.capacity": [10, None, 20]}
        ),
    ):
        for copy in (changed, ncc.Network.from_tables(**changed.to_tables())):
            assert_close(members(ncc.solve(copy)), [4, 6, 4, 12, 5, 15])
    costs = network.with_periods({"period": names, "firms.AB.fixed_cost": [0, None, 100]})
    assert_close(ncc.solve(costs).firms["profit"].xs("AB", level="firm"), [600, 560, 500])


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_saved_cases_are_the_same_game(name, tmp_path):
    network = town(["M", "N"]).with_values("firms", "AB", capacity=20, fixed_cost=100)
    network = network.with_values("edges", ("AB", "N"), capacity=5)
    ncc.write_case(network, tmp_path / name)
    for copy in (ncc.read_case(tmp_path / name), pickle.loads(pickle.dumps(network))):
        result = ncc.solve(copy, "path_following")
        assert_close(result.edges["quantity"]["AB"], [15, 5])
        assert_close(result.firms.loc["AB", "profit"], 15 * 42.5 + 5 * 47.5 - 100)
        assert not result.notes


def test_a_plain_merger_is_saved_as_before():
    assert list(town().with_values("firms", "AB", fixed_cost=1).to_tables()) == ["markets", "firms", "edges"]


@pytest.mark.slow
def test_the_command_line(run):
    ncc.write_case(town(), "case")

    def sold(flags):
        return json.loads(run(f"solve case --json {flags}").out)["firms"][0]["quantity"]

    assert_close(sold("--set firms.AB.capacity=20"), 20)
    assert_close(sold("--set edges.AB.*.capacity=20 --scale edges.AB.M.capacity=0.5"), 10)
    assert sold("--remove edges.AB.M") == 0
    assert_close(sold("--merge AB,C=all --set firms.all.capacity=20"), 20)
    assert "no row 'al'" in run("solve case --merge AB,C=all --set firms.al.capacity=20", 2).err


@pytest.mark.parametrize("build", [ncc.potential_model, ncc.complementarity_model])
def test_a_users_model_holds_the_totals_as_params(build):
    network = town(["M", "N"]).with_periods(["x", "y"]).with_values("firms", "AB", capacity=20)
    model = build(network.with_values("edges", ("AB", "N"), capacity=5))
    model.merged_firm_capacity["y", "AB"] = 30
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)
    assert_close(ncc.Equilibrium.from_model(model).edges["quantity"].xs("AB", level="firm"), [15, 5, 25, 5])


def test_a_merged_edge_with_a_capacity_keeps_its_floor_under_arbitrage():
    network = ncc.example("three-bus").with_values("settings", arbitrage=True)
    found = []
    for game in (network.with_merger(["A", "B"], "AB"), network.with_divestiture(["GA", "GB"], "AB")):
        game = game.with_values("edges", ("AB", "N1"), contract=900)
        found.append(ncc.solve(game.with_values("edges", ("AB", "N2"), capacity=50)))
    assert_close(found[0].markets["price"], found[1].markets["price"])
    assert_close(found[0].edges["quantity"], found[1].edges["quantity"], 1e-6)


def test_sweeps():
    scenarios = pd.DataFrame({"firms.AB.capacity": [10, 20, 10], "firms.A.capacity": [None, None, 9]})
    swept = ncc.sweep(small_members(), scenarios)
    assert_close(swept.members["quantity"].drop("C", level="member"), [4, 6, 5, 15, 9, 1])


@pytest.mark.parametrize(
    ("network", "address", "quantity", "profit"),
    [
        (lambda: town().with_values("firms", "AB", capacity=20), "firms.AB.capacity", 1, 50 - 20),
        (small_members, "firms.AB.capacity", 1, 60 - 16 - 14.5),  # both members grow
        (small_members, "firms.AB.fixed_cost", 0, -1),
        (town, "edges.AB.M.contract", 2 / 3, (50 - 100 / 3) * 2 / 3),
        (town, "edges.AB.M.minimum", 0, 0),
        (lambda: town().with_values("edges", ("AB", "M"), minimum=40), "edges.AB.M.minimum", 1, 10),
        (lambda: town().with_values("firms", "AB", quadratic_cost=0.5), "firms.AB.quadratic_cost", -16, -560),
    ],
)
def test_sensitivities(network, address, quantity, profit):
    found = ncc.sensitivity(ncc.solve(network()), address)
    assert_close(found.firms.loc["AB", ["quantity", "profit"]], [quantity, profit])


@pytest.mark.parametrize(("price", "capacity"), [(55, 10), (50, 20)])
def test_calibration_fits_one_capacity(price, capacity):
    fit = ncc.calibrate(small_members(), {"markets.M.price": price}, ["firms.AB.capacity"])
    assert list(fit.parameters.index) == ["firms.AB.capacity"]
    assert_close(ncc.solve(fit.network).firms.loc["AB", "quantity"], capacity, 1e-5)


def test_a_later_merger_keeps_the_bound_on_the_same_members():
    network = town().with_values("firms", "AB", capacity=20).with_merger(["AB", "C"], "all")
    for copy in (network, ncc.Network.from_tables(**network.to_tables())):
        assert_close(ncc.solve(copy).members["quantity"], [20, 0, 20])
    assert_close(ncc.solve(network.with_values("firms", "all", capacity=30)).members["quantity"], [20, 0, 10])
    with pytest.raises(ncc.InputError, match="'AB' has values of its own"):
        town().with_values("firms", "AB", capacity=20).with_merger(["AB", "C"], "AB")


def test_values_go_with_the_last_member_or_market():
    network = (
        town(["M", "N"]).with_values("firms", "AB", capacity=20).with_values("edges", ("AB", "N"), capacity=5)
    )
    assert_close(ncc.solve(network.without(firms="A", markets="N")).firms.loc["AB", "quantity"], 20)
    assert list(network.without(firms="AB").to_tables()) == ["markets", "firms", "edges"]


def test_a_merged_firm_with_a_members_name():
    network = town().with_values("firms", merged_into=None).with_merger(["A", "B"], "A")
    with pytest.warns(UserWarning, match="write merged_firms in place of firms"):
        network.with_values("firms", "A", capacity=20)
    assert_close(members(ncc.solve(network.with_values("merged_firms", "A", capacity=20))), [20, 0])


@pytest.mark.parametrize("arbitrage", [False, True])
def test_on_a_grid_it_equals_one_firm_with_both_plants(arbitrage):
    network = ncc.example("three-bus").with_values("settings", arbitrage=arbitrage)
    capacity = 0.6 * ncc.solve(network.with_merger(["A", "B"])).firms["quantity"].iloc[0]
    merged = network.with_merger(["A", "B"], "AB").with_values("firms", "AB", capacity=capacity)
    single = network.with_values("plants", firm="A").with_values("firms", "A", capacity=capacity)
    assert_close(ncc.solve(merged).markets["price"], ncc.solve(single).markets["price"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: net.with_values("firms", "AB", capacity=-1), "give 0 or more"),
        (lambda net: net.with_values("firms", "AB", capacity="much"), "much"),
        (lambda net: net.with_values("firms", "AB", capacity=np.nan), "NaN"),
        (lambda net: net.with_values("firms", "AB", joint_cost="M**2"), "set it on each member"),
        (lambda net: net.with_values("edges", ("AB", "M"), capacity=1, minimum=2), "above the capacity"),
        (lambda net: net.with_values("edges", ("AB", "X"), capacity=1), "edges has no row"),
        (
            lambda net: net.with_values("firms", "AB", capacity=1).with_values("firms", merged_into=None),
            "no members",
        ),
        (lambda net: ncc.sensitivity(ncc.solve(net), "firms.AB.capacity"), "no finite value"),
        (
            lambda net: ncc.embed(pyo.Block(concrete=True), net, firms={"AB": {"capacity": 1}}),
            "name its members",
        ),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ncc.InputError, match=message):
        change(town())


def test_a_merged_firm_keeps_its_members_costs():
    result = ncc.solve(market(PRICE, Cost(quadratic=1), Cost(quadratic=2), 40).with_merger(["A", "B"], "AB"))
    expected = ncc.solve(market(PRICE, Cost(quadratic=2 / 3), 40))
    assert list(result.firms.index) == ["AB", "C"]
    assert_close(result.firms, expected.firms)
    assert_close(result.markets, expected.markets)
    assert_close(result.members["quantity"]["A"] / 2, result.members["quantity"]["B"])
