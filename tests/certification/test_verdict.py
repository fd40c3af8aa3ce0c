"""What the verdict certifies, refuses and admits to, where profits are not concave or sales run away."""

import numpy as np
import pyomo.environ as pyo
import pytest
import wavy_games
from random_games import hard_game
from support import (
    METHODS,
    assert_close,
    market,
)

import nccmodel as ncc
from nccmodel import Cost, IsoelasticPrice, LinearPrice
from nccmodel.certification import large_deviations
from nccmodel.certification.verdict import objection
from nccmodel.certification.verification import verify
from nccmodel.maths import intervals, maxima, signs
from nccmodel.network.network import game_of
from nccmodel.problem.compile import compile_game
from nccmodel.problem.multipliers import infer_multipliers
from nccmodel.problem.residual import assess
from nccmodel.problem.scales import estimate_scales

TWO_PEAKS = "1000*(1-tanh((D-1)/0.1)) + 20*(1-tanh((D-60)/0.5))"


# Revenue is 100 q - q^2 up to a cliff at 20, and 70 q - q^2 after it.
CLIFF = "85 - D - 15*tanh((D - 20)/0.001)"


def unproved(notes):
    return [note for note in notes if note.startswith("Not proved")]


def point(network, **blocks):
    problem = compile_game(game_of(network))
    x = np.zeros(len(problem.lower))
    for name, values in blocks.items():
        x[problem[name]] = values
    return problem, assess(problem, infer_multipliers(problem, x, estimate_scales(problem)))


def with_plants(network, *plants):
    for name, (cost, capacity) in enumerate(plants):
        network.add_plant(f"P{name}", "A", cost=cost, capacity=capacity)
    return network


@pytest.mark.slow
@pytest.mark.parametrize("number", range(12))
def test_a_slice_of_the_wavy_games(number):
    row = wavy_games.judge(number + 36)
    assert not any(row[column] for column in (*wavy_games.FAULTS, "wrongly refused", "good refused"))


@pytest.mark.slow
@pytest.mark.parametrize("number", [400101, 400287])
def test_an_equilibrium_that_turns_do_not_reach_is_found_by_its_total(number):
    row = wavy_games.judge(number, most_points=0)
    assert row["solved"] and not row["wrongly solved"]


@pytest.mark.slow
@pytest.mark.parametrize("plants", [(), ((Cost(), 30), (Cost(), None))], ids=["alone", "with plants"])
def test_a_second_peak_is_found(plants):
    # On a grid of step 0.001 the best is 58.565, which earns 1749.44. The peak at 0.86 earns 1647.24.
    result = ncc.solve(with_plants(market(TWO_PEAKS, 10), *plants))
    assert result.profit == pytest.approx(1749.44, abs=0.01)
    assert result.verify() and not unproved(result.notes)


def test_verify_finds_a_narrow_peak_without_intervals(monkeypatch):
    problem, low_peak = point(market(CLIFF, 0), sales=35)
    assert low_peak.residual < 1e-12
    assert "gains 374." in objection(problem, low_peak, 1e-8, [])
    monkeypatch.setattr(intervals, "_outwards", None)
    assert verify(problem, low_peak).gains["A"] == pytest.approx(80 * 20 - 35**2, abs=0.5)


@pytest.mark.parametrize(("dear", "best"), [(30, 5), (5, 32.5)])
def test_a_jump_that_tempts_at_marginal_cost_is_judged_at_its_true_cost(dear, best, monkeypatch):
    # Selling 5 earns 975. Past the cliff, 70 q - q^2 would peak at 1225, but units beyond 8 cost `dear`.
    network = market("135 - D - 65*tanh((D - 5)/1e-4)", 0)
    monkeypatch.setattr(large_deviations, "search_all", None)
    result = ncc.solve(with_plants(network, (Cost(), 8), (Cost(linear=dear), None)))
    assert result.markets["quantity"]["M"] == pytest.approx(best, abs=0.01)
    assert not unproved(result.notes)


def twin_markets(price, capacity):
    network = market(price, 0, capacity=capacity)
    network.add_market("N", price)
    network.add_edge("A", "N")
    return network


@pytest.mark.slow
def test_coupled_doubtful_sales_are_searched_and_said_to_be_unproved():
    # At its capacity the firm earns 2250 from 25 and 25, and 2100 from 5 and 45.
    network = twin_markets("135 - D - 65*tanh((D - 5)/1e-4)", capacity=50)
    problem, even = point(network, sales=25)
    notes = []
    assert objection(problem, even, 1e-8, notes) is None
    assert "firm 'A' cannot gain" in unproved(notes)[0] and "depend on each other" in unproved(notes)[0]
    assert verify(problem, even)


@pytest.mark.slow
def test_a_jump_that_needs_two_sales_to_move_is_found():
    # From 20 and 20, which earn 2000, no sale gains alone. Together they earn 2200 at 5 and 35.
    problem, even = point(twin_markets("135 - D - 65*tanh((D - 5)/1e-4)", capacity=40), sales=20)
    assert even.residual < 1e-12
    assert "gains 199." in objection(problem, even, 1e-8, [])
    assert verify(problem, even).gains["A"] == pytest.approx(200, abs=0.5)


def test_a_search_that_runs_out_of_boxes_says_so(monkeypatch):
    monkeypatch.setattr(maxima, "box_budget", lambda rows: 0)
    best = ncc.solve(market("100*exp(-D/50)", 0))
    assert_close(best.markets["quantity"], [50])
    assert "bounds stayed too wide" in unproved(best.notes)[0]


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (lambda: market("(100 + D)/(1 + D)", 5, 6), "the price in market 'M' falls beyond D = "),
        (lambda: market(LinearPrice(9, 1), "sqrt(1 + x^2)"), "the cost of 'A' in firms is convex beyond"),
        (lambda: market(LinearPrice(9, 1), ncc.JointCost("exp(q['M'])")), "the joint cost of firm 'A'"),
    ],
)
def test_an_unproved_shape_is_accepted_and_named(network, words):
    assert words in unproved(ncc.solve(network()).notes)[0]
    diagnosis = ncc.diagnose(network())
    assert words in diagnosis.text
    assert not (diagnosis.monotone or diagnosis.concave_profits or diagnosis.unique)


def test_a_narrow_bump_in_a_price_or_a_cost_is_refused():
    with pytest.raises(ncc.InputError, match=r"rise with quantity at D = 37\.1"):
        ncc.solve(market("100 - D + 0.01*exp(-((D - 37.123)/1e-4)^2)", 10))
    with pytest.raises(ncc.InputError, match="concave at x = 7;"):
        ncc.solve(market(LinearPrice(100, 1), "x^2 + 1e-6*tanh((x - 7)/1e-4)"))


@pytest.mark.parametrize("price", [LinearPrice(100, 1), ncc.EntropyPrice(50, 2), IsoelasticPrice(9, 4, 2)])
def test_curves_that_are_concave_by_form_need_no_intervals(price, monkeypatch):
    monkeypatch.setattr(signs, "enclose", None)
    monkeypatch.setattr(intervals, "_outwards", None)
    assert ncc.solve(market(price, 1, 2)).notes == []


@pytest.mark.parametrize(("kind", "seed"), [("everything", 0), ("tight", 2), ("isoelastic", 6)])
def test_verify_copes_with_the_top_of_a_scarcity_curve(kind, seed):
    assert ncc.solve(ncc.Network.from_tables(**hard_game(kind, seed))).verify()


RUNAWAYS = [
    ("10 + 100/(1 + D)", [10], 1),
    ("10 + 100/(1 + D)", [10, 10, 30], 1),
    ("100/(1 + D)", [0], 1),
    ("100*exp(-D/50)", [0], 0),
    (LinearPrice(10, 0), ["10*x + exp(-x)"], 1),
]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize(("price", "costs", "conduct"), RUNAWAYS)
def test_sales_that_run_away_are_refused_by_name(price, costs, conduct, method):
    with pytest.raises(ncc.NccError, match="firm '[AB]' in market 'M' run away to infinity"):
        ncc.solve(market(price, *costs, conduct=conduct), method)


@pytest.mark.slow
def test_sales_run_away_through_a_plant_too():
    network = with_plants(market("10 + 100/(1 + D)", 0), (Cost(linear=2), 5), (Cost(linear=10), None))
    with pytest.raises(ncc.NoEquilibriumError, match="run away to infinity"):
        ncc.solve(network, "path_following")


@pytest.mark.parametrize(
    ("network", "sales"),
    [
        (lambda: market("10 + 100/(1 + D)", 10, capacity=1e4), 1e4),
        (lambda: with_plants(market("10 + 100/(1 + D)", 0), (Cost(linear=10), 1e3)), 1e3),
        (lambda: market("10 + 100/(1 + D)", 10 + 2.0**-20), 10 * 2**10 - 1),
    ],
)
def test_sales_that_stop_far_out_are_accepted(network, sales):
    assert_close(ncc.solve(network()).markets["quantity"], [sales], 1e-3)


def test_a_peak_above_a_margin_that_pays_for_ever_is_accepted():
    # Beyond the cliff profit rises for ever, but only towards 100.
    result = ncc.solve(market("1000/(1 + exp((D - 1)/0.01)) + 100/(1 + D)", 0))
    assert 0.9 < result.markets["quantity"]["M"] < 1


@pytest.mark.parametrize(("cost", "home"), [(10, 10.9375), (0, 12.5)])
def test_constant_revenue_held_up_by_a_limit_is_no_vanishing_market(cost, home):
    # Profit is 100 + (100 - 4 h) 4 h - 5 cost h.
    network = market(IsoelasticPrice(10, 10, 1), cost)
    network.add_market("export", LinearPrice(100, 1))
    network.add_edge("A", "export")
    network.add_limit("obligation", 0, sales={("A", "export"): 1, ("A", "M"): -4})
    assert objection(*point(network, sales=[home, 4 * home]), 1e-8, []) is None


@pytest.mark.parametrize(
    ("network", "unique"),
    [
        (lambda: market(LinearPrice(100, 1), "10*x", "10*x", conduct=0), False),
        (lambda: market(LinearPrice(100, 1), *[Cost(quadratic=-1, formula="x^2 + x")] * 2, conduct=0), False),
        (lambda: market(LinearPrice(100, 1), "x^1.5", "exp(x/9)", conduct=0), True),
        (lambda: market("50 + 0*exp(-D)", 50, capacity=9), False),
        (lambda: market("100 - 20*log(1 + D)", 10, 20), True),
        (lambda: market("100 - D - 1e-3*tanh((D - 30.1)/1e-3)", 10, 20), False),
        (lambda: market("10 + 100/(1 + D)", 10), False),
        (lambda: market("100*exp(-D/50)", 0, conduct=0), False),
        (lambda: market("100*exp(-D/50)", 1, conduct=0), True),
        (lambda: market(IsoelasticPrice(12, 1, 1), 1, 2), True),
    ],
)
def test_diagnose_claims_one_equilibrium_only_where_it_is_proved(network, unique):
    assert ncc.diagnose(network()).unique == unique


@pytest.mark.slow
def test_a_stationary_point_that_is_no_best_response_is_never_an_equilibrium():
    # Revenue has a low peak near D = 2, and a far higher one further out.
    steep = market("30*exp(-D/2) + 2*exp(-D/100)", 0.5)
    grid = np.linspace(0, 200, 200_001)
    peak = grid[((30 * np.exp(-grid / 2) + 2 * np.exp(-grid / 100) - 0.5) * grid).argmax()]
    for method in ("auto", *METHODS[1:]):
        assert_close(ncc.solve(steep, method).markets["quantity"], [peak], 1e-4)
    model = ncc.complementarity_model(steep)
    model.sales["A", "M"].value = model.demand["M"].value = model.total["A"].value = 2.5
    for variable in (model.sales["A", "M"], model.demand["M"]):
        variable.setub(4)
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)
    for variable in (model.sales["A", "M"], model.demand["M"]):
        variable.setub(None)
    with pytest.raises(
        ncc.NoEquilibriumError, match="first-order conditions hold, but firm 'A' gains"
    ) as caught:
        ncc.Equilibrium.from_model(model)
    assert caught.value.last_point.residual < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", *METHODS[1:]])
@pytest.mark.parametrize(("price", "cost"), [("10/D + 5*exp(-D)", 6), ("10/D - 1", 0)])
def test_selling_ever_less_at_an_ever_higher_price_is_no_equilibrium(price, cost, method):
    with pytest.raises(ncc.NoEquilibriumError):
        ncc.solve(market(price, cost), method)
