"""Leaders' choices against closed forms, published figures and brute force."""

import numpy as np
import pytest
from brute_force_leaders import has_equilibrium, outcome
from scipy.ndimage import maximum_filter1d
from scipy.optimize import minimize_scalar
from two_stage_games import FAMILIES, two_stage_game

import nccmodel as ncc
from nccmodel.studies.leaders import responses

OUTPUTS = {"A": "plants.GA.quantity", "B": "plants.GB.quantity"}
SALES = {"A": "firms.A.quantity"}


def market(top, slope, costs, curve=None, tables=None, **firms):
    markets = {"market": ["M"], "intercept": top, "slope": slope, **(curve or {})}
    firms = {"firm": list("ABC"[: len(costs)]), "linear_cost": costs, **firms}
    return ncc.Network.from_tables(markets, firms, **(tables or {}))


def two_nodes(capacity, tops=100, slopes=0.1, **firms):
    return ncc.Network.from_tables(
        {"market": ["N", "S"], "intercept": tops, "slope": slopes},
        {"firm": ["A", "B"], **firms},
        plants={"plant": ["GA", "GB"], "firm": ["A", "B"], "node": ["N", "S"]},
        lines={"line": ["tie"], "from": ["N"], "to": ["S"], "capacity": capacity},
        settings={"arbitrage": True},
    )


def unproved(result):
    return "" if result.proved else next(note for note in result.notes if note.startswith("Not proved"))


@pytest.mark.parametrize(("price", "quantity"), [(1, 1), (1e6, 1e-5), (1e-5, 1e7)])
def test_a_stackelberg_leader_in_any_units(price, quantity):
    """Siddiqui and Gabriel (2013)."""
    network = market(13 * price, price / quantity, [price] * 3)
    result = ncc.solve_leaders(network, SALES)
    firms = result.equilibrium.firms
    assert (firms["quantity"] / quantity).tolist() == pytest.approx([6, 2, 2])
    assert result.payoffs["A"] == pytest.approx(12 * price * quantity) and result.proved
    assert result.equilibrium.verify() and not firms["capacity_rent"].any()
    for unchanged in (network, result.network, result.equilibrium.network):
        assert ncc.solve(unchanged, "newton").firms.loc["A", "quantity"] == pytest.approx(3 * quantity)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [(0, 100), (-1e9, 1e9)])
def test_forward_contracts(bounds):
    """Allaz and Vila (1993): each of two firms sells (a - c) / 5b forward."""
    leaders = {firm: f"edges.{firm}.M.contract" for firm in "BA"}
    result = ncc.solve_leaders(market(100, 1, [10, 10]), leaders, bounds={"edges.*": bounds})
    assert result.values.to_dict() == pytest.approx(dict.fromkeys(leaders.values(), 18)) and result.proved
    assert list(result.values.index) == list(leaders.values()) and result.gains.max() < 1e-6
    assert ncc.solve(result.network, "newton").markets.loc["M", "price"] == pytest.approx(28)


def test_an_export_subsidy():
    """Brander and Spencer's model."""
    home = {"bounds": {"*": (-400, 400)}, "objectives": {"home": "firms.A.profit + tax_revenue"}}
    result = ncc.solve_leaders(market(1000, 1, [400, 400]), {"home": "edges.A.M.tax"}, **home)
    assert result.values.tolist() == pytest.approx([-150]) and result.proved
    assert result.payoffs["home"] == pytest.approx(45_000)


@pytest.mark.slow
def test_the_ad_valorem_tax_that_raises_most():
    """On a price taker with cost c, a rate r acts as a tax of r c."""
    state = {"bounds": {"*": (0, 9)}, "objectives": {"state": "tax_revenue"}}
    result = ncc.solve_leaders(market(100, 1, [20], conduct=0), {"state": "edges.A.M.ad_valorem"}, **state)
    assert result.values.tolist() == pytest.approx([2]) and not result.proved


def test_a_leading_firm_maximises_its_income():
    """With half of B's profit, A earns q (90 - q) / 2 + (90 - q)^2 / 8."""
    stakes = {"stakes": {"holder": ["A"], "firm": ["B"], "share": 0.5}}
    result = ncc.solve_leaders(market(100, 1, [10, 10], tables=stakes), SALES)
    assert result.values.tolist() == pytest.approx([30]) and result.proved
    assert result.payoffs["A"] == pytest.approx(1350)


def test_capacity_before_sales_has_false_roots():
    """Murphy and Smeers's model. First-order conditions also hold at (7.5, 0) and (0, 6.5)."""
    network = ncc.Network.from_tables(
        {"market": ["M"], "intercept": 1, "slope": 1},
        {"firm": ["A", "B"]},
        plants={"plant": ["P", "Q"], "firm": ["A", "B"], "capacity": 0, "linear_cost": [3, 1]},
        expansions={"expansion": ["P", "Q"], "plant": ["P", "Q"], "linear_cost": [2, 7]},
        periods={"period": ["1", "2", "3"], "markets.M.intercept": [20, 15, 10]},
    )
    result = ncc.solve_leaders(network, {"A": "expansions.P.quantity", "B": "expansions.Q.quantity"})
    assert result.values.tolist() == pytest.approx([5, 5]) and result.proved


@pytest.mark.slow
def test_firms_that_foresee_a_line_have_an_equilibrium_only_if_it_is_wide():
    """Borenstein, Bushnell and Stoft (2000). The threshold is 1000 (1 - 2 sqrt(2) / 3) = 57.19."""
    result = ncc.solve_leaders(two_nodes(57.3), OUTPUTS)
    assert result.values.tolist() == pytest.approx([2000 / 3] * 2) and result.proved
    with pytest.raises(
        ncc.NoEquilibriumError, match=r"cycle:\n  A moves to plants.GA.quantity = \d+"
    ) as error:
        ncc.solve_leaders(two_nodes(57.1), OUTPUTS)
    assert error.value.last_point.status == "equilibrium"


@pytest.mark.slow
def test_a_large_game_is_searched_unless_a_proof_is_asked_for(monkeypatch):
    """Behind the full line the firm faces 150 - q."""
    monkeypatch.setattr(responses, "LARGEST_FOLLOWED", 5)
    network = two_nodes(50, 200, [0.01, 1], conduct=[0, 1], linear_cost=[20, 30])
    for prove in (False, True):
        result = ncc.solve_leaders(network, {"B": OUTPUTS["B"]}, prove=prove)
        assert result.values.tolist() == pytest.approx([60]) and result.payoffs["B"] == pytest.approx(3600)
        assert result.proved if prove else "prove=True" in unproved(result)


def test_a_leader_gets_the_tie_that_suits_it():
    """A bids B's cost of 5, and serves the whole market."""
    result = ncc.solve_leaders(
        market(13, 1, [1, 5], conduct=0),
        {"A": "firms.A.linear_cost"},
        bounds={"*": (1, 10)},
        objectives={"A": "firms.A.revenue - firms.A.quantity"},
    )
    assert result.values.tolist() == pytest.approx([5]) and result.proved
    assert result.equilibrium.firms["quantity"].tolist() == pytest.approx([8, 0])


@pytest.mark.slow
@pytest.mark.parametrize("favourite", "BC")
def test_ties_over_a_whole_range_are_searched(favourite):
    network = market(13, 1, [1, 5, 5], conduct=[1, 0, 0])
    result = ncc.solve_leaders(network, SALES, objectives={"A": f"firms.{favourite}.quantity"})
    assert result.payoffs["A"] == pytest.approx(8) and "tie over a whole range" in unproved(result)


@pytest.mark.slow
def test_choices_with_no_equilibrium_are_skipped():
    limit = {
        "limits": {"limit": ["L"], "bound": 4},
        "limit_terms": {"limit": ["L"], "firm": ["A"], "market": ["M"]},
    }
    exact = ncc.solve_leaders(market(13, 1, [1, 1], tables=limit), SALES)
    assert exact.values.tolist() == pytest.approx([4]) and exact.proved
    assert "no equilibrium above firms.A.quantity = 4, so those choices were skipped" in exact.notes[0]
    searched = ncc.solve_leaders(exact.network, SALES, objectives={"A": lambda eq: eq.firms.profit["A"]})
    assert searched.values.tolist() == pytest.approx([4]) and 0 < searched.skipped < searched.solves
    assert f"{searched.skipped} of {searched.solves} trials were skipped" in searched.notes[1]
    with pytest.raises(ncc.NoEquilibriumError, match="at any of the .* choices .* no plan meets"):
        ncc.solve_leaders(exact.network, SALES, bounds={"*": (5, 6)})


@pytest.mark.slow
def test_a_curved_price_is_searched():
    def profit(own):
        rival = max(np.roots([-0.3, -0.4 * own - 2, 90 - own - 0.1 * own**2]))
        return own * (90 - own - rival - 0.1 * (own + rival) ** 2)

    best = minimize_scalar(lambda own: -profit(own), bounds=(0, 25), options={"xatol": 1e-10})
    result = ncc.solve_leaders(market(100, 1, [10, 10], {"curve": "polynomial", "quadratic": 0.1}), SALES)
    assert result.values.tolist() == pytest.approx([best.x]) and "curved" in unproved(result)


@pytest.mark.slow
def test_what_cannot_be_followed_exactly_is_not_proved():
    capped = ncc.solve_leaders(market(13, 1, [1, 1, 1], {"price_cap": 2.5}), SALES)
    assert capped.payoffs["A"] == pytest.approx(1.5 * 7.5)  # at the cap, its rivals sell at least 1.5 each
    assert "demand has kinks" in unproved(capped)
    conduct = ncc.solve_leaders(market(13, 1, [1, 1, 1]), {"A": "firms.A.conduct"})
    assert conduct.values.tolist() == pytest.approx([1 / 3]) and "linearly" in unproved(conduct)
    ratio = ncc.solve_leaders(market(13, 1, [1, 1, 1]), SALES, objectives={"A": "-markets.M.hhi"})
    assert ratio.values.tolist() == pytest.approx([3]) and "quadratic" in unproved(ratio)


@pytest.mark.slow
def test_a_market_that_falls_idle_withdraws_the_proof():
    """With S idle, A and B play Stackelberg's game in N alone."""
    result = ncc.solve_leaders(two_nodes(1000, [100, 10], 1), {"A": OUTPUTS["A"]})
    assert result.values.tolist() == pytest.approx([50]) and "consume nothing" in unproved(result)


def test_objectives_add_up_periods_by_weight_and_duration():
    """A monopolist with contract f sells (a + f) / 2. With damage d the best f is the mean a less 2 d."""
    periods = {"period": ["1", "2"], "weight": [1, 3], "duration": [2, 1], "markets.M.intercept": [10, 20]}
    result = ncc.solve_leaders(
        market(1, 1, [0], tables={"periods": periods}),
        {"state": "edges.A.M.contract"},
        bounds={"*": (0, 30)},
        objectives={"state": "welfare - 4 * markets.*.quantity"},
    )
    assert result.values.tolist() == pytest.approx([16 - 8]) and result.proved
    assert result.payoffs["state"] == pytest.approx(2 * (6 * 9 - 9**2 / 2) + 3 * (16 * 14 - 14**2 / 2))


@pytest.mark.slow
def test_hourly_outputs_under_a_ramp_match_dynamic_programming():
    tops, hours = np.array([60, 100, 110, 50, 90.0]), list("abcde")
    network = ncc.Network.from_tables(
        {"market": ["M"], "intercept": 1, "slope": 1},
        {"firm": ["A", "B"]},
        plants={"plant": ["P", "Q"], "firm": ["A", "B"], "capacity": [100, 20], "ramp": [3, np.nan]},
        periods={"period": hours, "markets.M.intercept": tops},
    )
    result = ncc.solve_leaders(network, {"A": "plants.P.quantity@*"})
    own, value = np.arange(0, 100, 0.002), np.zeros(50_000)
    for top in tops:
        value = maximum_filter1d(value, 3001) + own * (top - own - ((top - own) / 2).clip(0, 20))
    assert result.payoffs["A"] == pytest.approx(value.max()) and "several choices" in unproved(result)
    assert list(result.values.index) == [f"plants.P.quantity@{hour}" for hour in hours]


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_a_sample_of_games_against_brute_force(family):
    expected = "right, not proved" if family in ("curved", "two choices") else "proved"
    assert [outcome(two_stage_game(family, seed)) for seed in (4, 5)] == [expected] * 2


@pytest.mark.slow
def test_a_search_passes_markets_on_the_point_of_consuming():
    assert outcome(two_stage_game("congestion", 1057)) == "right, not proved"


def test_the_brute_force_catches_a_false_root(monkeypatch):
    solve = ncc.solve_leaders
    narrowed = {"bounds": {"*": (0, 0.5)}}
    monkeypatch.setattr(ncc, "solve_leaders", lambda *given, **named: solve(*given, **named | narrowed))
    assert outcome(two_stage_game("quantities", 4)) == "WRONGLY PROVED"


@pytest.mark.slow
def test_the_brute_force_catches_a_wrong_refusal():
    assert has_equilibrium(two_stage_game("contracts", 5))


def test_the_time_limit():
    with pytest.raises(ncc.TimeLimitError, match="time limit of 0.05 s"):
        ncc.solve_leaders(two_nodes(50), OUTPUTS, time_limit=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("leaders", "keywords", "cause"),
    [
        ({"A": "edges.A.M.contract"}, {}, "edges.A.M.contract, which 'A' chooses, has no finite range"),
        ({"A": "markets.M.slope"}, {"bounds": {"*": (1, None)}}, "has no finite range"),
        (SALES, {"objectives": {"A": "consumer_surplus"}}, "no finite range, .* grows without limit"),
        (SALES, {"objectives": {"A": lambda eq: eq.consumer_surplus}}, "grows without limit"),
        (SALES | {"B": "firms.*.quantity"}, {}, "'A' and 'B' both claim the same cell"),
        ({"A": "firms.A.conduct", "B": "shift(firms.*.conduct)"}, {}, "both claim the same cell"),
        ({"A": ["firms.A.quantity"] * 2}, {}, "chooses the same cell twice"),
        ({"state": "firms.A.quantity"}, {}, "'state' is no firm, and has no objective"),
        ({"A": "markets.M.quantity"}, {}, "no quantity that a leader can take over"),
        ({"A": "scale(firms.A.quantity)"}, {}, "no quantity that a leader can take over"),
        ({"A": "same(firms.A.quantity, firms.B.capacity)"}, {}, "no quantity that a leader can take over"),
        ({"A": "firms.Z.quantity"}, {}, "firms has no row 'Z'"),
        ({"A": []}, {}, "chooses nothing"),
        ("A", {}, "map each leader's name"),
        (SALES, {"bounds": {"plants.*": (0, 1)}}, "names no choice"),
        (SALES, {"bounds": {"*": (-5, -1)}}, "has no room"),
        (SALES, {"objectives": {"B": "welfare"}}, "'B' is no leader"),
        (SALES, {"objectives": {"A": "wellfare"}}, "did you mean 'welfare'"),
        (SALES, {"objectives": {"A": lambda eq: eq.firms}}, "returned a DataFrame"),
        (SALES, {"time_limit": 0}, "time_limit is 0"),
    ],
)
def test_bad_input_gets_a_named_cause(leaders, keywords, cause):
    with pytest.raises(ncc.InputError, match=cause):
        ncc.solve_leaders(market(13, 1, [1, 1]), leaders, **keywords)
