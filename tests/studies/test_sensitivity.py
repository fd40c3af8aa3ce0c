"""Derivatives of equilibria, against closed forms and re-solves."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from games import city_and_village, joint_cost_game, limited
from random_games import family
from support import assert_close, duopoly, market
from test_calibration import seasons

import nccmodel as ncc
from nccmodel import Cost, LinearPrice
from nccmodel.maths.dual import Dual
from nccmodel.network.changes import Change, with_changes
from nccmodel.network.network import game_of, network_of
from nccmodel.tables.addresses import cells_in


def test_sensitivity_closed_form():
    found = ncc.sensitivity(ncc.solve(duopoly()), "firms.A.linear_cost")
    assert not found.degenerate
    assert_close(found.markets["price"], [1 / 3])
    assert_close(found.firms[["quantity", "profit"]], [[-2 / 3, -400 / 9], [1 / 3, 140 / 9]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "table", "row", "column"),
    [
        (lambda: ncc.Network.from_tables(**family("local", 300, curved=True)), "markets", "M1", "quadratic"),
        (lambda: market("90*exp(-D/40)", "5*x + 0.3*x^1.5", 10), "firms", "A", "linear_cost"),
        (lambda: ncc.example("five-firms"), "markets", "M", "elasticity"),
        (lambda: ncc.example("five-firms"), "firms", "F2", "power"),
        (lambda: ncc.example("five-firms"), "firms", "F2", "conduct"),
        (lambda: market(LinearPrice(30, 1), Cost(scarcity=3), 10, capacity=10), "firms", "A", "capacity"),
        (duopoly, "edges", ("A", "M"), "contract"),
        (joint_cost_game, "markets", "north", "slope"),
        (limited, "limits", "cap", "bound"),
        (limited, "plants", "old", "capacity"),
        (lambda: ncc.example("three-bus"), "lines", "L12", "capacity"),
        (lambda: ncc.example("three-bus"), "lines", "L13", "reactance"),
        (lambda: ncc.example("three-bus").with_merger(["A", "B"]), "plants", "GA", "linear_cost"),
        (lambda: ncc.example("europe-gas"), "firms", "Russia", "linear_cost"),
        (lambda: ncc.example("australia-nem"), "markets", "SA1", "ref_quantity"),
    ],
)
def test_sensitivities_match_re_solves(build, table, row, column):
    network, step = build(), 1e-5 if column != "quadratic" else 1e-7
    found = ncc.sensitivity(ncc.solve(network), ".".join([table, *np.atleast_1d(row), column]))
    up, down = (
        ncc.solve(network.with_values(table, row, **{column: lambda old, h=h: old + h}), "path_following")
        for h in (step, -step)
    )
    for name, measure in (
        ("markets", "price"),
        ("markets", "quantity"),
        ("firms", "quantity"),
        ("firms", "profit"),
    ):
        expected = (up.tables[name][measure] - down.tables[name][measure]) / (2 * step)
        np.testing.assert_allclose(
            found.tables[name][measure], expected, atol=1e-4 * (expected.abs().max() + 1e-2)
        )
    assert found.markets["price"].abs().max() > 1e-6 or table == "plants"


def test_a_corner_is_flagged_and_the_derivative_is_for_an_increase():
    result = ncc.solve(market(LinearPrice(100, 1), 10, 55))
    for firm, sales in (("A", [-2 / 3, 1 / 3]), ("B", [0, 0])):
        found = ncc.sensitivity(result, f"firms.{firm}.linear_cost")
        assert found.degenerate and "increase only" in found.notes[0]
        assert_close(found.firms["quantity"], sales, 1e-6)


def test_a_zero_capacity_opens():
    found = ncc.sensitivity(ncc.solve(duopoly().with_values("firms", "A", capacity=0)), "firms.A.capacity")
    assert found.degenerate
    assert_close(found.firms["quantity"], [1, -0.5], 1e-5)


def test_a_tie_has_no_derivative():
    result = ncc.solve(market(LinearPrice(100, 1), 10, 10, conduct=0))
    broken = ncc.sensitivity(result, "firms.A.linear_cost")
    assert broken.degenerate and broken.firms["quantity"].isna().all()
    kept = ncc.sensitivity(result, "markets.M.intercept")
    assert "not unique" in kept.notes[0]
    assert_close(kept.markets["quantity"], [1])


@pytest.mark.parametrize(
    "parameter", ["firms.A.capacity", "firms.Z.linear_cost", "firms.A.cost", "firm", "markets.M.curve"]
)
def test_parameters_that_cannot_be_used(parameter):
    with pytest.raises(ncc.InputError):
        ncc.sensitivity(ncc.solve(duopoly()), parameter)


@pytest.mark.parametrize("tiny", [0, 1e-12, 1e-9])
def test_a_tiny_parameter_has_its_exact_derivative(tiny):
    # The monopoly sells 45 / (1 + k).
    result = ncc.solve(market(LinearPrice(100, 1), Cost(linear=10, quadratic=tiny)), "newton")
    assert_close(
        ncc.sensitivity(result, "firms.A.quadratic_cost").markets["price"], [45 / (1 + tiny) ** 2], 1e-12
    )


def test_rows_of_unlike_size_each_have_their_exact_derivative():
    slopes = np.array([1e-5, 10])
    network = ncc.Network.from_tables(
        {"market": ["big", "small"], "intercept": 100, "slope": slopes}, {"firm": ["A"], "linear_cost": 10}
    )
    found = ncc.sensitivity(ncc.solve(network), "markets.*.slope")
    np.testing.assert_allclose(found.markets["consumer_surplus"], -1012.5 / slopes**2, rtol=1e-9)


def test_the_first_unit_of_a_zero_capacity_is_worth_exactly_its_rent():
    # B alone sells 40 at 60, and each unit from A then lowers the price by a half.
    found = ncc.sensitivity(ncc.solve(duopoly().with_values("firms", "A", capacity=0)), "firms.A.capacity")
    assert_close(found.firms["profit"], [50, -40], 1e-10)
    assert "increase only" in found.notes[0]


def test_only_what_jumps_at_a_tie_has_no_derivative():
    result = ncc.solve(market(LinearPrice(100, 1), 10, 10, conduct=0))
    found = ncc.sensitivity(result, "firms.A.linear_cost")
    assert "firms.quantity" in found.notes[1]
    assert_close(found.markets[["price", "quantity"]], [[0, 0]])


def test_of_two_bounds_that_bind_together_one_alone_moves_nothing():
    network = duopoly().with_values("firms", "A", capacity=20).with_values("edges", ("A", "M"), capacity=20)
    assert_close(ncc.sensitivity(ncc.solve(network), "firms.A.capacity").firms["quantity"], [0, 0])


def test_a_bound_that_the_user_holds_does_not_move_with_the_table():
    model = ncc.potential_model(duopoly().with_values("firms", capacity=80))
    model.total["A"].setub(10)
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)
    result = ncc.Equilibrium.from_model(model)
    assert_close(ncc.sensitivity(result, "firms.A.capacity").firms["profit"], [0, 0])
    assert_close(ncc.sensitivity(result, "markets.M.intercept").firms["quantity"], [0, 0.5])


def test_a_shadow_price_that_is_not_unique_follows_the_reported_one():
    # The first unit through the closed pipeline earns the far market's intercept less the plant's cost.
    network = ncc.Network.from_tables(
        {"market": ["near", "far"], "intercept": 100, "slope": 1},
        {"firm": ["A"]},
        plants={"plant": ["P"], "firm": "A", "node": "near", "linear_cost": 10},
        pipelines={"pipeline": ["shut"], "from": "near", "to": "far", "capacity": 0},
    )
    result = ncc.solve(network, "path_following")
    for parameter, expected in (("markets.far.intercept", 1), ("plants.P.linear_cost", -1)):
        assert_close(ncc.sensitivity(result, parameter).pipelines["congestion_price"], [expected], 1e-6)


def test_one_period_moves_the_others_through_a_store():
    # The firm has 60 to sell, and keeps its marginal revenues equal: a - 2q in each season.
    result = ncc.solve(seasons())
    found = ncc.sensitivity(result, "markets.town.intercept@winter")
    assert_close(found.markets["quantity"], [-0.25, 0.25], 1e-10)
    assert_close(found.stores[["injection", "value"]], [[0.25, 0.5], [0, 0.5]], 1e-10)
    assert_close(found.totals["profit"], [47.5], 1e-10)
    assert_close(ncc.sensitivity(result, "markets.town.intercept").markets["price"], [1, 1], 1e-10)
    assert "periods" not in found.tables and not hasattr(found, "lines")


def everything(curve):
    """Three periods on a tree, in which most inputs matter and no bound is only just met."""
    return ncc.Network.from_tables(
        markets=pd.DataFrame(
            [{"market": "north", "intercept": 120, "slope": 1}, {"market": "south", **curve}]
        ),
        firms={"firm": ["A", "B"], "conduct": 0.8, "power_cost": [0.05, None], "power": [2, None]},
        plants={
            "plant": ["a", "b"],
            "firm": ["A", "B"],
            "node": "north",
            "linear_cost": [10, 15],
            "quadratic_cost": 0.1,
            "capacity": [20, 200],
            "availability": 0.9,
            "ramp": [None, 3],
        },
        pipelines={"pipeline": ["p"], "from": "north", "to": "south", "loss": 0.02, "quadratic_cost": 0.05},
        stores={
            "store": ["own", "open"],
            "firm": ["A", None],
            "node": "north",
            "initial": [9, None],
            "capacity": [50, 4],
            "efficiency": 0.9,
            "decay": 0.01,
            "quadratic_cost": 0.1,
            "withdrawal_cost": 0.5,
        },
        expansions={"expansion": ["more"], "plant": "a", "linear_cost": 20, "quadratic_cost": 1},
        periods={
            "period": ["now", "cold", "mild"],
            "after": [None, "now", "now"],
            "duration": [2, 1, 1.5],
            "weight": [1, 0.4, 0.6],
            "markets.north.intercept": [70, 190, 130],
        },
    )


LINE = {"ref_price": 50, "ref_quantity": 30, "elasticity": -0.8}
ISOELASTIC = LINE | {"curve": "isoelastic"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curve", "parameters"),
    [
        (LINE, "markets.south.ref_price markets.south.elasticity@cold markets.south.slope firms.A.power"),
        (LINE, "periods.cold.weight periods.now.duration edges.A.south.conduct edges.B.north.contract@now"),
        (LINE, "stores.own.decay stores.own.initial stores.own.inflow stores.own.withdrawal_cost"),
        (LINE, "plants.a.availability@cold plants.b.ramp pipelines.p.loss expansions.more.linear_cost"),
        (ISOELASTIC, "markets.south.elasticity markets.south.ref_quantity@mild"),
        (ISOELASTIC | {"elasticity": 1.5}, "markets.south.elasticity markets.south.ref_price"),
        ({"curve": "polynomial", "intercept": 90, "slope": 1}, "markets.south.cubic"),
    ],
)
def test_every_table_with_time_matches_re_solves(curve, parameters):
    network = everything(curve)
    result = ncc.solve(network, "path_following")
    for parameter in parameters.split():
        found, step = ncc.sensitivity(result, parameter), 1e-9 if "cubic" in parameter else 1e-5
        at = cells_in(game_of(network).tables, parameter)
        change = Change(at.table, at.column, at.rows, lambda old, step=step: old + step, at.period)
        later = ncc.solve(network_of(with_changes(game_of(network), [change])), "path_following", tol=1e-11)
        assert found.totals["profit"].abs().max() > 1e-3, parameter
        for name, table in found.tables.items():
            for column in table:
                source = "relative_surplus" if column == "consumer_surplus" else column
                source = source if source in later.tables[name] else column
                expected = (later.tables[name][source] - result.tables[name][source]) / step
                if f"{name}.{column}" not in " ".join(note for note in found.notes if "quantities" in note):
                    tolerance = 1e-3 * expected.abs().max() + 1e-9 / step
                    np.testing.assert_allclose(
                        table[column], expected, atol=tolerance, err_msg=f"{parameter} {column}"
                    )


def test_an_open_store_that_must_start_to_hold_stock():
    # With no gain from storing, the stock is just what it must be, and what is left is sold in winter.
    network = seasons((100, 100), linear_cost=1).with_values("stores", firm=None, decay=0.5)
    found = ncc.sensitivity(ncc.solve(network), "stores.tank.minimum@summer")
    assert_close(found.stores["level"], [1, 0], 1e-6)


def test_a_share_at_its_top_is_differentiated_from_below():
    # In all, the firm sells 30 x availability in each season, at an average price of 105 less that.
    found = ncc.sensitivity(ncc.solve(seasons()), "plants.well.availability")
    assert_close(found.markets["price"], [-30, -30])


def test_a_derivative_is_never_dropped_in_silence():
    numbers = Dual(np.ones(2), lambda: None)
    for operation in (np.sin, np.cumsum, np.asarray, lambda values: np.zeros(2).__iadd__(values)):
        with pytest.raises(TypeError):
            operation(numbers)


def test_a_store_that_rests_empty_is_no_kink():
    result = ncc.solve(ncc.example("battery"))
    assert (result.stores["level"] == 0).sum() > 1
    assert not ncc.sensitivity(result, "stores.cells.efficiency").degenerate


def test_a_duty_to_supply_an_idle_market_lowers_the_price():
    # The trader carries the unit to the city, where the firm then sells half a unit less.
    found = ncc.sensitivity(ncc.solve(city_and_village(5)), "edges.*.village.minimum")
    assert_close(found.markets["price"], [-0.5, -0.5])


def test_an_idle_stores_value_follows_a_small_parameter():
    net, curvature = ncc.Network(), 2e-5
    net.add_market("town", ncc.LinearPrice(100, 1))
    net.add_firm("A")
    net.add_edge("A", "town")
    net.add_plant("well", "A", ncc.Cost(linear=10, quadratic=curvature))
    net.add_store("tank", "A", ncc.Cost(linear=5), capacity=10, initial=0)
    net = net.with_periods({"period": ["first", "last"], "plants.well.linear_cost": [10, 12]})
    change = ncc.sensitivity(ncc.solve(net), "plants.well.quadratic_cost")
    # A unit in store saves the last period's marginal cost, 12 + 88 c / (1 + c).
    np.testing.assert_allclose(change.stores["value"], 88 / (1 + curvature) ** 2, rtol=1e-3)
