"""Periods, stores, expansions and the columns that came with them, against closed forms and invariances."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import stress
from games_with_time import TIME_KINDS, game_with_time
from support import GENERAL_METHODS, assert_close, duopoly, every_method, market
from test_closed_forms import joint_cost_game
from test_physical import two_nodes

import nccmodel as ncc
from nccmodel import Cost, LinearPrice

DAY = {"period": ["night", "day"], "markets.M.intercept": [60, 140]}
general = pytest.mark.parametrize("method", GENERAL_METHODS)


def producer(capacity=None, cost=20, **columns):
    """A monopolist with one plant, facing 100 - D."""
    network = market(LinearPrice(100, 1), 0)
    network.add_plant("G", "A", Cost(linear=cost), capacity=capacity, **columns)
    return network


def with_store(network, firm="A", **columns):
    network.add_store("S", firm, **columns)
    return network


def assert_accounts_close(result):
    assert_close(result.welfare, result.consumer_surplus + result.profit + result.operator_rent)
    assert_close(result.profit, result.totals["profit"].sum())


@pytest.mark.parametrize(
    ("network", "cell", "values"),
    [
        (duopoly(), "firms.A.capacity", [5, 100, 0]),
        (ncc.example("five-firms"), "markets.M.elasticity", [1.1, 2, 0.9]),
        (ncc.example("three-bus"), "lines.L12.reactance", [0.5, 1, 9]),
        (ncc.example("three-bus").with_merger(["A", "B"]), "lines.L12.capacity", [0, 10, 500]),
        (two_nodes("pipeline", capacity=30), "pipelines.link.loss", [0, 0.1, 0.5]),
        (joint_cost_game(), "markets.north.intercept", [5, 50, 100]),
    ],
)
def test_uncoupled_periods_equal_a_sweep(network, cell, values):
    swept = ncc.sweep(network, pd.DataFrame({cell: values}, list("abc")), progress=False)
    periods = pd.DataFrame(
        {"period": list("abc"), "duration": [1, 2, 7], "weight": [1e-6, 1, 1e4], cell: values}
    )
    for result in every_method(network.with_periods(periods)):
        assert result.markets.index.names == ["period", "market"]
        assert_close(result.markets["price"], swept.markets["price"])
        assert_close(result.edges["quantity"], swept.edges["quantity"])
        assert_close(result.firms["profit"].unstack(), swept.firms["profit"].unstack().mul([1, 2, 7], axis=0))
        assert_close(result.welfare, swept.scenarios["welfare"] @ np.array([1e-6, 2, 7e4]))
        assert_accounts_close(result)


def test_a_line_through_a_reference_point_that_moves():
    network = market(LinearPrice(ref_price=50, ref_quantity=50, elasticity=1), 10).with_periods(
        {"period": ["a", "b"], "markets.M.ref_price": [50, 100]}
    )
    assert_close(ncc.solve(network).markets["price"], [55, 105])
    assert_close(ncc.solve(network.with_values("markets", slope=5)).markets["quantity"], [9, 19])


@general
def test_a_monopolist_stores_until_marginal_revenues_meet(method):
    # Output is 30 in both periods, and 60 - 2 (30 - s) = 140 - 2 (30 + s) at s = 20.
    result = ncc.solve(with_store(producer(30, 0)).with_periods(DAY), method)
    assert_close(result.markets["price"], [50, 90])
    assert_close(
        result.stores[["injection", "withdrawal", "level", "value"]], [[20, 0, 20, 40], [0, 20, 0, 40]]
    )


@general
def test_an_open_store_earns_the_gap_in_marginal_revenue(method):
    network = with_store(producer(30, 0), None, capacity=10, cost=Cost(linear=1)).with_periods(
        DAY | {"duration": 2}
    )
    result = ncc.solve(network, method)
    assert_close(result.markets["quantity"], [25, 35])
    assert_close(result.operator_rent, 10 * (70 - 10 - 1))
    assert_close(result.firms["network_charges"].sum(), 10 * (70 - 10))
    assert_accounts_close(result)


@general
def test_a_reservoir_spills_what_would_spoil_the_price(method):
    network = with_store(market(LinearPrice(100, 1), 0), capacity=10, inflow=90, initial=0).with_periods(DAY)
    result = ncc.solve(network.with_values("stores", injection_capacity=0), method)
    assert_close(result.markets["price"], [30, 70])
    assert_close(result.stores["spill"].sum() + result.stores["level"].iloc[-1], 180 - 100)


@general
def test_a_stock_decays(method):
    network = with_store(market(LinearPrice(100, 1), 0), initial=40, decay=0.5, withdrawal_cost=3)
    result = ncc.solve(network.with_periods({"period": ["only"], "duration": [2]}), method)
    assert_close(result.markets["quantity"], [40 / 4 / 2])
    assert_close(result.stores["value"], [100 - 2 * 5 - 3])
    assert_close(result.profit, 10 * (95 - 3))


@general
def test_a_cyclic_store_ends_every_branch_where_it_began(method):
    tree = {"period": ["now", "cold", "mild"], "after": [None, "now", "now"], "weight": [1, 0.25, 0.75]}
    network = with_store(producer(30, 0)).with_periods(tree | {"markets.M.intercept": [60, 200, 120]})
    assert_close(ncc.solve(network, method).markets["quantity"], [10, 50, 50])  # the mean intercept is 140


@general
def test_a_merchant_buys_with_its_markup_in_reverse(method):
    network = market(LinearPrice(100, 1), 0, 0).with_values("firms", "A", capacity=30, conduct=0)
    network = with_store(network, "B", initial=0).with_values("edges", ("B", "M"), minimum=-np.inf)
    result = ncc.solve(network.with_periods(DAY), method)
    assert_close(result.edges["quantity"], [30, -20, 30, 20])  # half of the 40 that would level the prices
    assert_close(result.markets["hhi"], [10_000, 5200])


@general
def test_firms_cannot_buy_more_than_is_sold(method):
    network = market(LinearPrice(100, 1), 0, 0, conduct=0).with_values("firms", "A", capacity=5)
    network = with_store(network, "B", initial=0).with_values("edges", ("B", "M"), minimum=-np.inf)
    result = ncc.solve(network.with_periods(DAY), method)
    assert_close(result.markets[["quantity", "price"]], [[0, 130], [10, 130]])
    assert any("buy all that is sold" in note for note in result.notes)


@general
def test_a_ramp_holds_two_periods_together(method):
    result = ncc.solve(producer(ramp=10).with_periods(DAY), method)
    assert_close(result.plants["quantity"], [35, 45])


@general
def test_a_minimum_and_an_availability(method):
    network = producer(100, minimum=25).with_periods(DAY | {"plants.G.availability": [1, 0.5]})
    result = ncc.solve(network, method)
    assert_close(result.plants[["quantity", "capacity_rent"]], [[25, 0], [50, 0.5 * 20]])


@general
def test_a_limit_over_the_horizon_has_one_price(method):
    network = producer()
    network.add_limit("carbon", 0.5 * (2 * 10 + 3 * 50), plants={"G": 0.5}, scope="horizon")
    result = ncc.solve(network.with_periods(DAY | {"duration": [2, 1], "weight": [1, 3]}), method)
    assert_close(result.plants["quantity"], [10, 50])
    assert_close(result.horizon_limits.loc["carbon"], [40, 85, 0])
    assert result.limits.empty


@general
@pytest.mark.parametrize("bound", [None, 50, 70])
def test_a_limits_minimum_has_a_negative_price(method, bound):
    network = producer()
    network.add_limit("duty", bound, sales={("A", "M"): 1}, minimum=50)
    assert_close(ncc.solve(network, method).limits.loc["duty"], [-20, 50, 0])


@general
@pytest.mark.parametrize("link", ["pipeline", "line"])
def test_a_limit_on_a_flow_is_charged_as_congestion_is(method, link):
    network = two_nodes(link)
    network.add_limit("gate", 40, **{f"{link}s": {"link": 2}})
    result = ncc.solve(network, method)
    assert_close([result.limits["shadow_price"]["gate"], result.operator_rent], [25, 1000])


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


@general
def test_an_expansion_serves_its_own_branch_after_its_delay(method):
    network = producer(10)
    network.add_expansion("more", Cost(linear=10), plant="G", period="up", delay=1)
    tree = {"period": ["0", "up", "down", "upper", "lower"], "after": [None, "0", "0", "up", "down"]}
    result = ncc.solve(network.with_periods(tree | {"weight": [1, 0.5, 0.5, 0.25, 0.5]}), method)
    assert_close(result.plants["quantity"], [10, 10, 10, 30, 10])  # 0.25 (80 - 2 q) = 0.5 x 10
    assert_close(result.expansions.loc["more"], [20, 200])
    assert_close(result.totals["investment"], [100])
    assert_close(result.plants["capacity_rent"], [60, 60, 60, 20, 60])
    assert_accounts_close(result)


@general
@pytest.mark.parametrize(
    ("link", "ends"), [("pipeline", {}), ("line", {}), ("line", {"from": "town", "to": "well"})]
)
def test_the_operator_builds_until_the_rent_equals_the_cost(method, link, ends):
    network = two_nodes(link, capacity=5).with_values(f"{link}s", **ends)
    network.add_expansion("wider", Cost(linear=30), **{link: "link"})
    result = ncc.solve(network, method)
    assert_close(
        [result.expansions["quantity"]["wider"], result.tables[f"{link}s"]["congestion_price"]["link"]],
        [25, 30],
    )
    assert_close(result.operator_rent, 5 * 30)
    assert_accounts_close(result)


@general
def test_a_store_whose_rate_grows_with_its_level(method):
    network = with_store(producer(30, 0), capacity=0, injection_capacity=0)
    network.add_expansion("tank", Cost(linear=20), store="S", injection_ratio=0.5)
    result = ncc.solve(network.with_periods(DAY), method)
    # 80 - 4 s = 2 x 20
    assert_close([result.expansions["quantity"]["tank"], result.stores["level"].max()], [20, 10])


def random_game(kind, seed):
    tables = game_with_time(kind, seed, extreme_weights=False)
    tables["plants"]["ramp"] = np.nan  # a ramp is by period, and decay acts on what was there at its start
    tables["stores"]["decay"] = 0.0
    periods = tables["periods"]
    if "after" not in periods:
        periods["after"] = periods["period"].shift()
    return tables


def prices(tables):
    markets = ncc.solve(ncc.Network.from_tables(**tables), "path_following").markets
    return markets["price"].where(markets["quantity"] > 1e-7, 0).unstack()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", TIME_KINDS[:4])
def test_splitting_a_period_into_halves_changes_no_price(kind, seed):
    tables = random_game(kind, seed)
    tables["stores"]["initial"] = (
        tables["stores"]["initial"].fillna(0).where(tables["stores"]["firm"].notna())
    )
    if "expansions" in tables:
        tables["expansions"]["delay"] = 0
    before, periods = prices(tables), tables["periods"]
    periods.loc[0, "duration"] /= 2
    periods["after"] = periods["after"].replace("t0", "second half")
    tables["periods"] = pd.concat([periods, periods[:1].assign(period="second half", after="t0")])
    after = prices(tables)
    assert_close(after.loc[[*before.index, "second half"]], before.loc[[*before.index, "t0"]], 1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", TIME_KINDS[:4])
def test_splitting_a_branch_into_equal_ones_changes_no_price(kind, seed):
    tables = random_game(kind, seed)
    periods, last = tables["periods"], tables["periods"]["period"].iloc[-1]
    if "period" in tables.get("expansions", ()):
        tables["expansions"] = tables["expansions"][tables["expansions"]["period"] != last]
    if pd.isna(periods["after"].iloc[-1]):
        periods.loc[len(periods) - 1, "after"] = "t0"
    before = prices(tables)
    periods.loc[len(periods) - 1, "weight"] /= 2
    tables["periods"] = pd.concat([periods, periods[-1:].assign(period="twin")])
    assert_close(prices(tables).loc[[*before.index, "twin"]], before.loc[[*before.index, last]], 1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", TIME_KINDS[:4])
def test_closing_unreachable_variables_loses_nothing_over_time(kind, seed):
    """The user's Pyomo model keeps the variables that solve closes."""
    network = ncc.Network.from_tables(**game_with_time(kind, seed, extreme_weights=False))
    model, result = ncc.potential_model(network), ncc.solve(network, "path_following")
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model, options={"bound_relax_factor": 1e-9})
    assert_close(
        [model.demand[key].value for key in result.markets.index], result.markets["quantity"] + 1e-9, 1e-4
    )
    assert_accounts_close(result)
    assert result.verify()


@pytest.mark.parametrize("number", range(8 * len(TIME_KINDS)))
def test_a_slice_of_the_stress_run(number):
    rows = stress.attempts(number, methods=("auto", "path_following"), timed=True)
    assert len(rows) == 2
    assert not [row for row in rows if row["failed"] or row["disagrees"]]


@general
def test_warm_starts_with_and_without_periods(method, tmp_path):
    network = with_store(producer(30, 0)).with_periods(DAY)
    ncc.write_results(ncc.solve(network), tmp_path / "day.json")
    longer = network.with_periods({"period": ["day", "dusk"], "markets.M.intercept": [140, 60]})
    for start in (ncc.solve(producer(30)), ncc.solve(longer), ncc.read_results(tmp_path / "day.json")):
        assert_close(ncc.solve(network, method, start=start).markets["price"], [50, 90])
        assert_close(ncc.solve(producer(30), method, start=start).markets["price"], [70])


@pytest.mark.parametrize(
    "round_trip",
    [
        lambda network: ncc.Network.from_tables(**network.to_tables()),
        lambda network: ncc.Network.from_networkx(network.to_networkx()),
        lambda network: pickle.loads(pickle.dumps(network)),
    ],
)
def test_round_trips(round_trip):
    network = ncc.Network.from_tables(**game_with_time("pipelines", 0))
    assert_close(ncc.solve(round_trip(network)).markets["quantity"], ncc.solve(network).markets["quantity"])


def timed(network=None, **columns):
    return (network or producer(30)).with_periods({"period": ["a", "b"], **columns})


def expanded(network, **columns):
    network.add_expansion("X", **{"cost": Cost(linear=1), "plant": "G"} | columns)
    return network


def isoelastic(elasticity, **columns):
    network = market(ncc.IsoelasticPrice(40, 10, elasticity), 0)
    network.add_plant("G", "A", Cost(linear=20), capacity=30, **columns)
    return network


def limited(**columns):
    network = producer(30)
    network.add_limit("L", plants={"G": 1}, **columns)
    return network


INVALID = {
    "row 1 .a., column after: 'b' leads back to this period, in a loop": lambda: timed(after=["b", "a"]),
    "row 2 .b., column after: 'b' leads back": lambda: timed(after=[None, "b"]),
    "'c' is not in periods": lambda: timed(after=[None, "c"]),
    "row 2 .b., column duration: 0 is not above 0": lambda: timed(duration=[1, 0]),
    "row 1 .a., column weight: -1 is not above 0": lambda: timed(weight=[-1, 1]),
    "column period: 'a' is repeated": lambda: timed(period=["a", "a"]),
    "expansions, row 1 .X., column period: 'c' is not in periods": lambda: timed(
        expanded(producer(9), period="c")
    ),
    "markets has no row 'N'": lambda: timed(**{"markets.N.slope": [1, 2]}),
    "markets.M.curve: cannot differ between periods": lambda: timed(**{"markets.M.curve": "linear"}),
    "row 2 .b., column markets.M.slope: 'steep' is not a number": lambda: timed(
        **{"markets.M.slope": [1, "steep"]}
    ),
    "column capacity: in period 'b', -1 is negative": lambda: timed(**{"plants.G.capacity": [1, -1]}),
    "another column gives this cell": lambda: timed(**{"markets.M.slope": 1, "Markets.M.Slope": 2}),
    "column period: .*periods table": lambda: market(LinearPrice(9, 1), 0, period="winter"),
    "the minimum of store 'S' in period 'b' cannot be met": lambda: timed(
        with_store(producer(30), initial=0, injection_capacity=4), **{"stores.S.minimum": [0, 9]}
    ),
    "column minimum: in period 'b', 20 cannot be met, as the capacity allows only 15": lambda: timed(
        producer(30, minimum=20), **{"plants.G.availability": [1, 0.5]}
    ),
    "the minimum of firm 'A' in market 'M' cannot be met": lambda: producer(30).with_values(
        "edges", minimum=31
    ),
    "minimum of plant 'G' in period 'a', the ramp of plant 'G' in period 'b' cannot all": lambda: timed(
        producer(30, ramp=5), **{"plants.G.minimum": [20, 0], "plants.G.availability": [1, 0.1]}
    ),
    "the limit 'L' cannot hold": lambda: limited(minimum=31),
    "9 is above the bound": lambda: limited(minimum=9, bound=5),
    "'year' is no scope": lambda: limited(bound=5, scope="year"),
    "the limit is on the whole horizon": lambda: timed(
        limited(bound=5, scope="horizon"), **{"limits.L.bound": [5, 6]}
    ),
    "expansions, row 1 .X.: profit is unbounded": lambda: timed(
        expanded(producer(9).with_values("markets", slope=0))
    ),
    "row 1 .X.: profit is unbounded: each unit": lambda: expanded(producer(9), cost=Cost(linear=-1)),
    "unbounded for firm 'A' .* buy or sell": lambda: market(LinearPrice(5, 0), 9, 6).with_values(
        "edges", ("A", "M"), minimum=-np.inf
    ),
    "expansions, row 1 .X.: profit is unbounded: each": lambda: timed(
        expanded(producer(9), period="b"), **{"weight": [1e4, 1e-6], "markets.M.slope": [1, 0]}
    ),
    "stores, row 1 .S.: .*the injection of store 'S'": lambda: timed(
        with_store(producer(9), cost=Cost(linear=-1))
    ),
    "column cost_formula: a store's costs are": lambda: with_store(producer(), cost="x^1.5"),
    "column power_cost: a store's costs are": lambda: with_store(producer(), power_cost=1, power=1.5),
    "injection_ratio: 2 adds nothing": lambda: expanded(
        with_store(producer(), capacity=1), plant=None, store="S", injection_ratio=2
    ),
    "a monopoly has no optimum": lambda: timed(with_store(isoelastic(0.5), inflow=1)),
    "in period 'a', nothing can be supplied": lambda: timed(
        with_store(isoelastic(2), initial=0), **{"plants.G.availability": [0, 1]}
    ),
    "in period 'b', nothing can be supplied": lambda: timed(
        isoelastic(2, ramp=0), **{"plants.G.availability": [0, 1]}
    ),
    "has a scarcity_cost.* cannot be expanded": lambda: expanded(producer(9, scarcity_cost=1)),
    "unlimited already": lambda: expanded(producer()),
    "fill in exactly one of plant": lambda: expanded(producer(9), plant=None),
    "1.5 is not whole": lambda: timed(expanded(producer(9), period="a", delay=1.5)),
    "counts from the expansion's period": lambda: timed(expanded(producer(9), delay=1)),
    "does not apply to what this row expands": lambda: expanded(producer(9), injection_ratio=1),
    "60 is too large; give a share": lambda: producer(9, availability=60),
    "which is unlimited; give a capacity": lambda: producer(availability=0.5),
    "cannot be combined with a scarcity_cost": lambda: producer(9, availability=0.5, scarcity_cost=1),
    "defined from 0 on": lambda: producer(9, minimum=-1, power_cost=1, power=1.5),
    "initial: 1 would belong to nobody": lambda: with_store(producer(), None, initial=1),
    "open to firms with plants or stores, but there are none": lambda: with_store(duopoly(), None),
    "2 is more than the store's capacity": lambda: with_store(producer(), capacity=1, initial=2),
    "in period 'b', 3 is the level before a first period": lambda: timed(
        with_store(producer()), **{"stores.S.initial": [1, 3]}
    ),
    "every store needs a node": lambda: with_store(two_nodes("line")),
    "loss: 1 is too large": lambda: two_nodes("pipeline", loss=1),
    "needs a reactance": lambda: two_nodes("line", phase_shift=1),
    "10,000 periods x 2,021 rows .* over the limit": lambda: ncc.Network.from_tables(
        {"market": ["M"], "intercept": 9, "slope": 1},
        {"firm": range(1010)},
        periods={"period": range(10_000)},
    ),
}


@pytest.mark.parametrize("message", INVALID)
def test_invalid_games_name_the_cause(message):
    with pytest.raises(ncc.InputError, match=message):
        ncc.solve(INVALID[message]())


@pytest.mark.parametrize(
    ("build", "note"),
    [
        (lambda: timed(with_store(duopoly(), "B")), "Nothing can fill the store 'S'"),
        (
            lambda: (
                with_store(market(LinearPrice(9, 0), 0), capacity=1)
                .with_values("edges", minimum=-np.inf)
                .with_periods(DAY)
            ),
            "would buy, but nobody sells",
        ),
        (lambda: with_store(producer()), "nothing to carry over"),
        (lambda: producer(ramp=1), "Not used: the plants' ramp"),
        (lambda: timed(expanded(producer(9), period="b", delay=1)), "never serves"),
        (lambda: expanded(producer(9), cost=Cost(fixed=5, linear=1)), "whether or not anything is built"),
    ],
)
def test_input_that_can_do_nothing_is_pointed_out(build, note):
    assert any(note in text for text in ncc.solve(build()).notes)
