"""Calibration recovers known parameters, and says what the data leaves open."""

import json

import numpy as np
import pandas as pd
import pytest
from benchmark_calibration import MERIT_PARAMETERS, merit_order, merit_values
from support import assert_close, duopoly, market

import nccmodel as ncc
from nccmodel import Cost, LinearPrice
from nccmodel.studies.calibration import objective

SALES = {"firms.A.quantity": 100 / 3, "firms.B.quantity": 70 / 3}  # of the duopoly, whose costs are 10 and 20


def cells(result, *measures):
    """Every row of some result columns, by address."""
    found = {}
    for table, column in (measure.split(".") for measure in measures):
        values = result.tables[table][column]
        for key, value in values.items():
            names = list(np.atleast_1d(key))
            when = f"@{names.pop(0)}" if "period" in values.index.names else ""
            found[".".join([table, *names, column]) + when] = value
    return found


def duopoly_sales(intercept, costs=(10, 20)):
    return {
        f"firms.{f}.quantity": (intercept - 2 * own + other) / 3
        for f, own, other in zip("AB", costs, costs[::-1])
    }


def test_costs_are_recovered_in_the_order_given_and_the_network_is_left_alone():
    network = duopoly().with_values("firms", linear_cost=30)
    fit = ncc.calibrate(network, SALES, ["firms.B.linear_cost", "firms.A.linear_cost"])
    assert list(fit.values.index) == ["firms.B.linear_cost", "firms.A.linear_cost"]
    assert_close(fit.values, [20, 10], 1e-9)
    assert fit.converged and not fit.undetermined and fit.loss < 1e-18 < fit.start_loss
    assert_close(ncc.solve(fit.network).markets["price"], [130 / 3])
    assert_close(fit.errors[["observed", "fitted"]], [[100 / 3] * 2, [70 / 3] * 2])
    assert list(network.firms["linear_cost"]) == [30, 30]
    assert "local" in repr(fit) and "local" in fit._repr_html_() and "local" in fit.notes[-1]


@pytest.mark.parametrize("start", [0, 0.3, 1])
def test_conduct_is_recovered_row_by_row_also_at_its_bounds(start):
    # At a price of 50, a firm sells (50 - cost) / conduct, and a price taker (50 - cost) / (2 x quadratic).
    network = market(LinearPrice(190, 1), 10, 20, Cost(linear=10, quadratic=0.5), conduct=0.5)
    observed = {"firms.A.quantity": 40, "firms.B.quantity": 60, "firms.C.quantity": 40}
    fit = ncc.calibrate(network.with_values("firms", conduct=start), observed, "firms.*.conduct")
    assert list(fit.values.index) == [f"firms.{firm}.conduct" for firm in "ABC"]
    assert_close(fit.values, [1, 0.5, 0], 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_curve_is_recovered_from_scenarios_in_any_units(unit):
    cost = np.array([5.0, 10, 30])
    observed = pd.DataFrame(
        {
            "scenario": ["low", "mid", "high"],
            "firms.A.linear_cost": cost,
            "markets.M.price": (100 + cost + 20) / 3,
            "markets.M.quantity": (200 - cost - 20) / 3 * unit,
        }
    )
    network = duopoly().with_values("markets", intercept=300, slope=40 / unit)
    fit = ncc.calibrate(network, observed, ["markets.M.intercept", "markets.M.slope"])
    assert_close(fit.values * [1, 100 * unit], [100, 100])
    assert fit.errors.index.names == ["scenario", "cell"] and fit.equilibrium is None
    assert list(fit.network.firms["linear_cost"]) == [10, 20]


def test_noisy_data_gives_the_estimates_and_standard_errors_of_a_regression():
    draw = np.random.default_rng(1)
    intercept = draw.uniform(80, 140, 40)
    sales = pd.DataFrame(duopoly_sales(intercept)) + draw.normal(0, 0.5, (40, 2))
    network = duopoly().with_values("firms", linear_cost=5)
    network = network.with_periods({"period": range(40), "markets.M.intercept": intercept})
    fit = ncc.calibrate(network, sales, ["firms.*.linear_cost"])
    design = np.tile([[-2 / 3, 1 / 3], [1 / 3, -2 / 3]], (40, 1))
    costs, squares = np.linalg.lstsq(design, sales.sub(intercept / 3, axis=0).to_numpy().ravel())[:2]
    deviations = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / 78)
    assert_close(fit.values, costs)
    assert_close(fit.parameters["standard_error"], deviations)
    assert (np.abs(fit.values - [10, 20]) < 3 * deviations).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "measures", "wrong"),
    [
        ("five-firms", ["firms.quantity"], {"firms.*.linear_cost": 1.5}),
        (
            "five-firms",
            ["markets.price", "firms.profit"],
            {"markets.M.elasticity": 1.4, "firms.F2.power": 1.05},
        ),
        (
            "three-bus",
            ["markets.price", "lines.flow"],
            {"plants.*.linear_cost": 1.2, "lines.L12.capacity": 0.6},
        ),
        ("three-bus", ["lines.congestion_price", "nodes.fee"], {"lines.L12.capacity": 0.5}),
        (
            "battery",
            ["markets.price", "stores.level"],
            {"stores.*.efficiency": 0.9, "plants.*.linear_cost": 1.1},
        ),
        ("investment-tree", ["expansions.quantity", "totals.profit"], {"plants.*.linear_cost": 1.2}),
    ],
)
def test_a_disturbed_example_finds_its_way_back(example, measures, wrong):
    truth = network = ncc.example(example)
    expected = []
    for address, factor in wrong.items():
        table, row, column = address.split(".")
        stated = getattr(truth, table)[column]
        expected += list(stated) if row == "*" else [stated[row]]
        network = network.with_values(
            table, None if row == "*" else row, **{column: lambda old, f=factor: old * f}
        )
    fit = ncc.calibrate(network, cells(ncc.solve(truth), *measures), list(wrong))
    np.testing.assert_allclose(fit.values, expected, rtol=1e-6)


def seasons(intercepts=(70, 140), **store):
    network = ncc.Network()
    network.add_market("town", LinearPrice(100, 1))
    network.add_firm("A")
    network.add_edge("A", "town")
    network.add_plant("well", "A", Cost(linear=10), capacity=30)
    network.add_store("tank", "A", **store)
    return network.with_periods({"period": ["summer", "winter"], "markets.town.intercept": intercepts})


def test_a_store_is_fitted_from_a_table_of_periods():
    # With a cost c of storing, the firm sells (25 + c) / 2 of its 60 in summer, and the rest in winter.
    observed = pd.DataFrame(
        {"period": ["winter", "summer"], "markets.town.price": [94, np.nan], "note_why": "x"}
    )
    fit = ncc.calibrate(seasons(), observed, ["stores.tank.linear_cost"])
    assert_close(fit.values, [6])
    assert list(fit.errors.index) == [("winter", "markets.town.price")]


def test_values_are_shared_scaled_and_shifted_and_carry_over_to_other_periods():
    network = market(LinearPrice(100, 1), 10, 20, conduct=0.6)
    network = network.with_periods({"period": ["a", "b", "c"], "markets.M.intercept": [50, 60, 80]})
    observed = pd.DataFrame(duopoly_sales(np.array([100, 120, 160]), (15, 25)), ["a", "b", "c"])
    parameters = ["same(firms.*.conduct)", "growth = scale(markets.M.intercept)"]
    fit = ncc.calibrate(
        network, observed, [*parameters, "tax = shift(firms.A.linear_cost, firms.B.linear_cost)"]
    )
    assert list(fit.values.index) == ["same(firms.*.conduct)", "growth", "tax"]
    assert_close(fit.values, [1, 2, 5])
    later = duopoly().with_periods({"period": ["d", "e"], "markets.M.intercept": [70, 100]})
    assert_close(ncc.solve(fit.apply(later)).markets["price"], [60, 80])


def test_each_period_may_have_its_own_value():
    network = duopoly().with_periods({"period": ["a", "b"]})
    observed = {"markets.M.price@a": 50, "markets.M.price@b": 60}
    fit = ncc.calibrate(network, observed, ["markets.M.intercept@*"])
    assert fit.values.to_dict() == pytest.approx({"markets.M.intercept@a": 120, "markets.M.intercept@b": 150})
    with pytest.warns(UserWarning, match="Not used: markets.M.intercept@a"):
        later = fit.apply(duopoly().with_periods({"period": ["b", "c"]}))
    assert_close(ncc.solve(later).markets["price"], [60, 130 / 3])


DAYS = ["2025-02-01", "2025-02-13"]
SPELLINGS = [
    DAYS,
    ["2025-02-01 00:00:00", "2025-02-13T00:00"],
    ["01/02/2025", "13/02/2025"],  # only the second shows which part is the day
    ["1 Feb 2025", "13.02.2025"],
]


@pytest.mark.slow
@pytest.mark.parametrize("own", [DAYS, SPELLINGS[2]])
@pytest.mark.parametrize("typed", SPELLINGS)
def test_a_period_may_be_spelled_in_another_way_everywhere(own, typed):
    # The price is (intercept + 30) / 3.
    network, (first, second) = duopoly().with_periods({"period": own}), typed
    price, intercepts = "markets.M.price", "markets.M.intercept@*"
    by_row = pd.Series([50, 60], pd.MultiIndex.from_product([typed, ["M"]], names=["period", "market"]))
    for observed in (
        pd.DataFrame({price: [50, 60]}, typed),
        pd.DataFrame({"cell": price, "period": typed, "value": [50, 60]}),
        {f"{price}@{first}": 50, f"{price}@{second} - {price}@{first}": 10},
        {"markets.*.price": by_row},
    ):
        assert_close(ncc.calibrate(network, observed, intercepts).values, [120, 150])

    observed = pd.DataFrame({price: [50, 60]}, pd.to_datetime(DAYS))
    for weights in (pd.DataFrame({price: [3, 1]}, typed), {f"*@{first}": 3, f"{price}@{second}": 1}):
        fit = ncc.calibrate(network, observed, "markets.M.intercept", weights=weights)
        assert_close(fit.values, [3 * 52.5 - 30])

    parameters = [f"markets.M.intercept@{first}", f"shift(markets.M.intercept@{second})"]
    bounds = {f"markets.M.intercept@{DAYS[0]} 00:00": (0, 111)}
    fit = ncc.calibrate(network, observed, parameters, bounds=bounds)
    assert list(fit.values.index) == [f"markets.M.intercept@{own[0]}", parameters[1]]
    other = fit.apply(duopoly().with_periods({"period": ["01.02.2025", "13.02.2025"]}))
    assert_close(ncc.solve(other).markets["price"], [47, 60])


def test_two_spellings_of_one_period_are_a_repeat():
    network, twice = duopoly().with_periods({"period": DAYS}), ["2025-02-13", "13/02/2025"]
    with pytest.raises(ncc.InputError, match="'13/02/2025' is blank or repeated"):
        ncc.calibrate(network, pd.DataFrame({"markets.M.price": [50, 60]}, twice), COST)
    observed = pd.DataFrame({"markets.M.price": [50, 60]}, DAYS)
    with pytest.raises(ncc.InputError, match="name the same observed cell"):
        ncc.calibrate(network, observed, COST, weights={f"*@{day}": 2 for day in twice})


def test_sums_and_differences_are_observed():
    observed = {"firms.*.quantity": 170 / 3, "edges.A.M.quantity - 0.5 * firms.B.quantity": 65 / 3}
    fit = ncc.calibrate(duopoly().with_values("firms", linear_cost=1), observed, ["firms.*.linear_cost"])
    assert_close(fit.values, [10, 20])


def test_a_star_with_values_by_row_is_no_sum():
    truth = ncc.solve(seasons(linear_cost=6))
    observed = {"markets.*.price": truth.markets["price"], "edges.*.quantity": truth.edges["quantity"]}
    fit = ncc.calibrate(seasons(), observed, ["stores.tank.linear_cost"])
    assert_close(fit.values, [6])
    assert list(fit.errors.index[1:3]) == ["markets.town.price@winter", "edges.A.town.quantity@summer"]
    by_firm = {"firms.*.quantity": {"A": 30, "B": 25.5}}
    assert_close(ncc.calibrate(duopoly(), by_firm, ["firms.*.linear_cost"]).values, [14.5, 19])
    with pytest.raises(ncc.InputError, match="adds up all rows"):
        ncc.calibrate(duopoly(), pd.DataFrame(by_firm), ["firms.*.linear_cost"])


@pytest.mark.slow
def test_weights_and_sizes_are_those_of_weighted_least_squares():
    # The monopoly's price is (100 + c) / 2 and its sales (100 - c) / 2, which point to costs of 20 and 40.
    network, observed = market(LinearPrice(100, 1), 10), {"markets.M.price": 60, "firms.A.quantity": 30}

    def cost(**options):
        return ncc.calibrate(network, observed, ["firms.A.linear_cost"], **options).values.iloc[0]

    assert cost(normalize=False) == pytest.approx(30)
    assert cost(normalize=False, weights={"markets.*.price": 3}) == pytest.approx(25)
    assert cost() == pytest.approx(36)
    assert cost(weights={"*": 1, "markets.M.price": 4}) == pytest.approx(30)
    assert cost(weights={"firms.A.quantity": 0}) == pytest.approx(20)


@pytest.mark.slow
def test_bounds_hold_and_values_stay_valid():
    network = market(LinearPrice(100, 1), 10)
    for parameter, price, bounds, expected in (
        ("firms.A.linear_cost", 70, (None, 25), 25),
        ("firms.A.linear_cost", 45, (None, None), 0),
        ("firms.A.linear_cost", 45, (-50, None), -10),
        ("firms.A.conduct", 70, (None, None), 1),
        ("firms.A.conduct", 70, (0, 3), 2),
        ("firms.A.conduct", 5, (-1, 1), 0),
        ("firms.A.quadratic_cost", 45, (-1, 1), 0),
        ("firms.A.capacity", 70, (0, 40), 30),
    ):
        fit = ncc.calibrate(network, {"markets.M.price": price}, [parameter], bounds={"firms.*": bounds})
        assert fit.values[parameter] == pytest.approx(expected, abs=1e-7)
        assert fit.parameters["at_bound"][parameter] == (fit.loss > 1e-12)


@pytest.mark.slow
def test_a_firm_that_starts_priced_out_or_at_capacity_is_brought_back():
    priced_out = duopoly().with_values("firms", "B", linear_cost=500)
    assert_close(ncc.calibrate(priced_out, SALES, ["firms.*.linear_cost"]).values, [10, 20])
    full = duopoly().with_values("firms", "B", linear_cost=1, capacity=25)
    assert_close(ncc.calibrate(full, SALES, ["firms.*.linear_cost"]).values, [10, 20])


@pytest.mark.slow
@pytest.mark.parametrize("start", [0, 1000])
def test_a_link_that_starts_closed_or_slack_finds_its_capacity(start):
    truth = ncc.example("three-bus")
    observed = cells(ncc.solve(truth), "markets.price")
    fit = ncc.calibrate(truth.with_values("lines", "L12", capacity=start), observed, ["lines.L12.capacity"])
    assert_close(fit.values, [truth.lines["capacity"]["L12"]])


def test_a_firm_that_sells_very_little_is_not_overshot():
    observed = duopoly_sales(100, (10, 54.999))
    fit = ncc.calibrate(
        duopoly().with_values("firms", "B", linear_cost=90), observed, ["firms.B.linear_cost"]
    )
    assert_close(fit.values, [54.999], 1e-9)


@pytest.mark.slow
def test_a_fit_across_many_kinks_does_not_zigzag():
    truth, start, observed = merit_order(2)
    fit = ncc.calibrate(start, observed, MERIT_PARAMETERS, max_solves=80)
    settled = ~fit.values.index.isin(fit.undetermined)
    assert fit.converged and settled.sum() > 20
    assert_close(fit.values[settled], merit_values(truth)[settled], 1e-6)


def test_a_start_at_a_tie_is_left():
    network = market(LinearPrice(100, 1), 10, 10, conduct=0, capacity=60)
    fit = ncc.calibrate(network, {"markets.M.price": 25}, ["firms.A.linear_cost"])
    assert_close(fit.values, [25])


def test_what_the_data_cannot_tell_apart_is_named():
    parameters = ["firms.A.linear_cost", "firms.B.linear_cost", "markets.M.slope"]
    start = duopoly().with_values("firms", linear_cost=25).with_values("markets", slope=2)
    fit = ncc.calibrate(start, {"markets.M.price": 130 / 3, "markets.M.quantity": 170 / 3}, parameters)
    assert fit.undetermined == parameters[:2] and "cannot tell apart" in fit.notes[0]
    assert_close(fit.values, [15, 15, 1], 1e-5)


@pytest.mark.parametrize(("column", "start"), [("linear_cost", 20), ("linear_cost", 80), ("capacity", 10)])
def test_a_parameter_that_is_only_bounded_on_one_side_is_undetermined(column, start):
    observed = SALES if column == "capacity" else {"firms.A.quantity": 45, "firms.B.quantity": 0}
    parameters = ["firms.A.linear_cost", f"firms.B.{column}"]
    fit = ncc.calibrate(duopoly().with_values("firms", "B", **{column: start}), observed, parameters)
    assert fit.undetermined == parameters[1:] and fit.loss < 1e-14
    assert fit.values.iloc[0] == pytest.approx(10) and (start < 80 or fit.values.iloc[1] == 80)


def test_the_search_steps_back_from_solves_that_fail(monkeypatch):
    def solve_again(game, *arguments, solve=objective.solve_again):
        if game.numbers("firms", "conduct")[0] < 0.2:
            raise ncc.NoEquilibriumError("none here")
        return solve(game, *arguments)

    monkeypatch.setattr(objective, "solve_again", solve_again)
    fit = ncc.calibrate(market(LinearPrice(100, 1), 10), {"markets.M.price": 28}, ["firms.A.conduct"])
    assert_close(fit.values, [0.25])
    assert "stepped back" in fit.notes[0] and "none here" in fit.notes[0]
    with pytest.raises(ncc.NoEquilibriumError, match="cannot start"):
        ncc.calibrate(
            market(LinearPrice(100, 1), 10, conduct=0.1), {"markets.M.price": 28}, ["firms.A.conduct"]
        )


@pytest.mark.slow
def test_values_that_are_invalid_only_together_are_avoided():
    network = (
        market(LinearPrice(100, 1), 10).with_values("edges", minimum=5).with_values("firms", capacity=30)
    )
    fit = ncc.calibrate(network, {"firms.A.quantity": 2}, ["firms.A.capacity"])
    assert fit.values.iloc[0] == pytest.approx(5, abs=1e-3) and "stepped back" in fit.notes[0]


def test_a_fit_that_runs_out_of_solves_says_so_and_progress_is_shown(capsys):
    network = duopoly().with_values("markets", slope=100)
    fit = ncc.calibrate(network, SALES, ["markets.M.slope"], max_solves=2, progress=True)
    assert not fit.converged and fit.solves == 2 and fit.loss < fit.start_loss
    assert "NOT CONVERGED" in repr(fit) and "2 solves" in capsys.readouterr().err


COST = ["firms.A.linear_cost"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"observed": {}}, "holds no number"),
        ({"observed": [1, 2]}, "is a list"),
        ({"observed": {"firms.Z.quantity": 1}}, "no rows named 'Z'"),
        ({"observed": {"firms.A.quantty": 1}}, "did you mean 'quantity'"),
        ({"observed": {"firms.A.linear_cost": 1}}, "no column 'linear_cost'"),
        ({"observed": {"lines.L.flow": 1}}, "tables are markets, firms, edges"),
        ({"observed": {"firms.A.quantity": "lots"}}, "not a number"),
        ({"observed": {"firms.A.quantity": np.inf}}, "not finite"),
        ({"observed": {"firms.A.quantity@winter": 1}}, "has no periods"),
        ({"observed": {"edges.*.lerner": 1}}, "means nothing"),
        ({"observed": {"firms.A.quantity + markets.M.price": 1}}, "different units"),
        ({"observed": {"firms.A.quantity": [1], "firms.A.linear_cost": [5]}}, "would overwrite"),
        ({"observed": {"firms.A.quantity": [1], "firms.B.capacity": [-5]}}, "scenario '0'.*negative"),
        ({"parameters": []}, "is empty"),
        ({"parameters": {"firms.A.linear_cost": 3}}, "give a list"),
        ({"parameters": ["firms.A.cost"]}, "no column 'cost'"),
        ({"parameters": ["markets.M.curve"]}, "is no number"),
        ({"parameters": ["firms.A.capacity"]}, "no finite value"),
        ({"parameters": [*COST, "firms.*.linear_cost"]}, "listed twice"),
        ({"parameters": [*COST, "scale(firms.*.linear_cost)"]}, "the same cell"),
        ({"parameters": ["scale(firms.*.quadratic_cost)"]}, "nothing to scale"),
        ({"parameters": ["scal(firms.*.linear_cost)"]}, "did you mean 'scale'"),
        ({"parameters": ["markets.M.quadratic"]}, "not used by the linear curve"),
        ({"bounds": {"firms.B.linear_cost": (0, 1)}}, "names no parameter"),
        ({"bounds": {COST[0]: (5, 1)}}, "no room"),
        ({"bounds": {COST[0]: 5}}, "give .low, high."),
        ({"bounds": (0, 1)}, "give a dictionary"),
        ({"weights": {"markets.M.price": 2}}, "names no observed cell"),
        ({"weights": {"firms.A.quantity": -1}}, "give 0 or more"),
        ({"weights": {"firms.*.quantity": 0}}, "every weight is 0"),
        ({"max_solves": 0}, "whole number"),
        ({"method": "fast"}, "is no method"),
    ],
)
def test_bad_input_has_a_named_cause(arguments, cause):
    with pytest.raises(ncc.InputError, match=cause):
        ncc.calibrate(duopoly(), **{"observed": SALES, "parameters": COST} | arguments)


@pytest.mark.parametrize(
    ("observed", "parameter", "cause"),
    [
        ({"markets.town.price": 60}, "stores.tank.decay", "@summer"),
        ({"markets.town.price@spring": 60}, "stores.tank.decay", "'spring' is no period"),
        ({"markets.town.price": [60, 90]}, "stores.tank.decay", "'0' is no period"),
        ({"period": ["winter"], "totals.A.profit": [60]}, "stores.tank.decay", "in a dictionary"),
        ({"period": ["winter"], "plants.well.capacity": [6]}, "stores.tank.decay", "periods table"),
        ({"markets.town.price@winter": 60}, "markets.town.intercept", "differs between periods"),
    ],
)
def test_bad_input_about_periods_has_a_named_cause(observed, parameter, cause):
    with pytest.raises(ncc.InputError, match=cause):
        ncc.calibrate(seasons(), observed, [parameter])


def test_what_was_not_used_is_said():
    observed = pd.DataFrame([SALES | {"price": 43.0, "markets.M.price": np.nan}])
    notes = " ".join(ncc.calibrate(duopoly(), observed, COST).notes)
    assert "Not used" in notes and "'price'" in notes and "'markets.M.price'" in notes


def test_parameters_that_noise_all_but_hides_are_undetermined():
    # The costs' effects on the two prices differ by one part in 100,000, and the errors are of size 1.
    network = duopoly().with_periods({"period": list("abcd"), "firms.A.conduct": [1, 1, 1, 1 - 1e-5]})
    observed = {"markets.M.price": pd.Series([43, 44, 42, 43], list("abcd"))}
    assert len(ncc.calibrate(network, observed, ["firms.*.linear_cost"]).undetermined) == 2


@pytest.mark.slow
def test_the_command_fits_a_file_and_writes_the_case(run, tmp_path):
    ncc.write_case(duopoly().with_values("firms", linear_cost=30), tmp_path / "case")
    (tmp_path / "seen.csv").write_text("cell;value;weight\nfirms.A.quantity;30,0;2\nfirms.B.quantity;25,5;\n")
    line = "calibrate case seen.csv firms.*.linear_cost"
    printed = run(f"{line} --out fitted.xlsx")
    assert "The fit is local" in printed.out and "firms.B.linear_cost" in printed.out
    assert_close(ncc.read_case("fitted.xlsx").firms["linear_cost"], [14.5, 19])
    found = json.loads(run(f"{line} --json --bound firms.A.linear_cost=20: --weight firms.A.quantity=0").out)
    assert found["parameters"][0]["lower"] == 20 and [row["weight"] for row in found["errors"]] == [0, 1]
    assert found["undetermined"] == list(found["values"]) and found["converged"]
    assert "NOT CONVERGED" in run(f"{line} --max-solves 1", 1).out
    for flags, cause in (
        ("--out case", "exists"),
        ("--out fitted.csv", "cannot write fitted.csv"),
        ("--bound firms.A.linear_cost=3", "LOW:HIGH"),
        ("--weight firms.A.quantity=", "CELL=WEIGHT"),
    ):
        assert cause in run(f"{line} {flags}", 2).err
    assert "absent.csv" in run("calibrate case absent.csv firms.A.conduct", 2).err


def test_a_file_of_scenarios_is_read_and_its_faults_have_their_rows(tmp_path):
    path = tmp_path / "seen.xlsx"
    table = pd.DataFrame(
        {"Scenario": ["a", "b"], "markets.M.intercept": [100, 130], "markets.M.price": [50, 60]}
    )
    table.to_excel(path, index=False)
    assert_close(ncc.calibrate(duopoly(), path, COST).values, [30])
    table.assign(**{"markets.M.price": [50, "high"]}).to_excel(path, index=False)
    with pytest.raises(
        ncc.InputError, match=r"seen.xlsx.*row 3, column markets.M.price: 'high' is not a number"
    ):
        ncc.calibrate(duopoly(), path, COST)
