"""Stakes and ad valorem rates, against closed forms and a search of each firm's income."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from support import assert_close, duopoly, market

import nccmodel as ncc
from nccmodel import LinearPrice
from nccmodel.certification.verdict import CHECKED
from nccmodel.parts.ad_valorem import AdValorem
from nccmodel.parts.stakes import Stakes

methods = pytest.mark.parametrize("method", ["complementarity", "path_following"])


def with_stakes(network, *stakes):
    for stake in stakes:
        network.add_stake(*stake)
    return network


@methods
def test_a_stake_has_its_closed_form(method):
    """A sells until 90 - 2a - b - b/4 = 0, and B until 80 - a - 2b = 0."""
    result = ncc.solve(with_stakes(duopoly(), ("A", "B", 0.25)), method)
    a, b = np.linalg.solve([[2, 1.25], [1, 2]], [90, 80])
    assert_close(result.firms["quantity"], [a, b])
    profit = (100 - a - b - np.array([10, 20])) * [a, b]
    assert_close(result.firms["profit"], profit)
    assert_close(result.firms["income"], [profit[0] + profit[1] / 4, 0.75 * profit[1]])
    assert_close(result.markets["mhhi"] - result.markets["hhi"], 1e4 * a * b / 4 / (a + b) ** 2)
    assert CHECKED not in result.notes and result.verify()


@pytest.mark.parametrize("price", [LinearPrice(100, 1), ncc.IsoelasticPrice(40, 30, 1.5)])
def test_stakes_of_one_half_each_way_equal_a_merger_of_equals(price):
    cost = ncc.Cost(linear=10, quadratic=0.5)
    merged = ncc.solve(market(price, cost, cost, 15).with_merger(["A", "B"]))
    held = ncc.solve(with_stakes(market(price, cost, cost, 15), ("A", "B", 0.5), ("B", "A", 0.5)))
    assert_close(held.markets[["price", "mhhi"]], merged.markets[["price", "hhi"]])
    assert_close(held.firms["income"]["A"], merged.firms["profit"]["A+B"] / 2)


def test_a_merger_ends_the_stakes_within_it_and_dilutes_an_outsiders():
    plain = market(LinearPrice(100, 1), 10, 20, 15).with_merger(["A", "B"], "AB")
    inside = with_stakes(market(LinearPrice(100, 1), 10, 20, 15), ("A", "B", 0.3)).with_merger(
        ["A", "B"], "AB"
    )
    result = ncc.solve(inside)
    assert_close(result.firms[["quantity", "income"]], ncc.solve(plain).firms[["quantity", "profit"]])
    assert "Not used: the stakes within AB" in result.notes[0]
    result = ncc.solve(with_stakes(plain, ("C", "B", 0.4)))
    assert_close(result.firms["quantity"], np.linalg.solve([[2, 1], [1.2, 2]], [90, 85]))
    assert "merger of equals" in result.notes[0]


CURVES = {
    "linear": ({"intercept": 100, "slope": 1}, lambda d: 100 - d),
    "concave": (
        {"curve": "polynomial", "intercept": 100, "slope": 0.5, "quadratic": 0.01},
        lambda d: 100 - d / 2 - d**2 / 100,
    ),
    "isoelastic": (
        {"curve": "isoelastic", "ref_price": 40, "ref_quantity": 50, "elasticity": 1.3},
        lambda d: 40 * (d / 50) ** (-1 / 1.3),
    ),
    "capped": ({"intercept": 100, "slope": 1, "price_cap": 52}, lambda d: np.minimum(100 - d, 52)),
    "wavy": (
        {"curve": "formula", "formula": "100 - D + 3 * sin(D / 4)"},
        lambda d: 100 - d + 3 * np.sin(d / 4),
    ),
}


def largest_gain(curve, seed, merged, method="auto"):
    """Of any firm's income on a grid, in a random market of three, as a share of consumers' spending."""
    draw, (cells, price) = np.random.default_rng(seed), CURVES[curve]
    cost, rate, contract = draw.uniform(5, 20, 3), draw.uniform(-0.2, 0.6, 3), draw.uniform(0, 8, 3)
    shares = draw.uniform(0, 0.4, (3, 3)) * (1 - np.eye(3))
    if merged:  # A and B, who then hold C only
        shares[:, :2] = 0
    firms, (holder, held) = np.array(list("ABC")), np.nonzero(shares)
    network = ncc.Network.from_tables(
        markets=[{"market": "M", **cells}],
        firms={"firm": firms, "linear_cost": cost, "quadratic_cost": 0.2},
        edges={"firm": firms, "market": "M", "ad_valorem": rate, "contract": contract, "contract_price": 30},
        stakes={"holder": firms[holder], "firm": firms[held], "share": shares[holder, held]},
    )
    result = ncc.solve(network.with_merger(["A", "B"]) if merged else network, method)
    now = (result.members if merged else result.edges)["quantity"].to_numpy()
    players = [[0, 1], [2]] if merged else [[0], [1], [2]]

    def income(q, own):
        p = price(q.sum(axis=-1, keepdims=True))
        profit = p * q / (1 + rate) + (30 - p) * contract - cost * q - 0.2 * q**2
        return profit @ (shares + np.diag(1 - shares.sum(axis=0)))[own].sum(axis=0)

    assert_close(result.firms["income"], [income(now, own) for own in players])
    gains = []
    for own in players:
        grid = np.meshgrid(*[np.linspace(1e-6, 90, 300 if own[1:] else 9000)] * len(own))
        q = np.tile(now, (grid[0].size, 1))
        q[:, own] = np.reshape(grid, (len(own), -1)).T
        gains.append(income(q, own).max() - income(now, own))
    return max(gains) / (now.sum() * price(now.sum())), result


@pytest.mark.slow
@pytest.mark.parametrize("merged", [False, True])
@pytest.mark.parametrize("curve", CURVES)
def test_no_firm_gains_income_on_a_grid(curve, merged):
    gain, result = largest_gain(curve, 1, merged)
    assert gain < 1e-9
    assert result.verify()


@pytest.mark.parametrize("part", [Stakes, AdValorem])
def test_verify_does_not_trust_the_declared_terms(part, monkeypatch):
    network = with_stakes(duopoly(), ("A", "B", 0.25)).with_values("edges", ad_valorem=0.2)
    monkeypatch.setattr(part, "connect", lambda *_: None)
    assert not ncc.solve(network, "path_following").verify()


def test_a_jump_that_pays_only_for_the_stake_is_found():
    """At the fringe's capacity A would gain nothing for itself by withholding, but it does gain through B."""

    def network(share):
        found = market(LinearPrice(100, 1), 10)
        found.add_firm("B", capacity=20, conduct=0)
        found.add_edge("B", "M")
        found.add_fringe("imports", "M", ncc.Cost(linear=24), capacity=16)
        return with_stakes(found, ("A", "B", share))

    # A sells 56 at the fringe's cost or less, or (54 - 20 share) / 2 above it.
    for share in (0.0, 0.5):
        withheld = (54 - 20 * share) / 2
        options = {
            24: 14 * 56 + share * 20 * 24,
            64 - withheld: (54 - withheld) * withheld + share * 20 * (64 - withheld),
        }
        assert_close(ncc.solve(network(share)).markets["price"], max(options, key=options.get))
        assert (max(options, key=options.get) == 24) == (share == 0)


@methods
def test_a_price_above_the_curve_is_taxed_in_full(method):
    """A, who resells in the city, buys all that B sells in the village, where nobody would pay over 5."""
    network = ncc.Network.from_tables(
        markets={"market": ["city", "village"], "intercept": [100, 5], "slope": 1},
        firms={"firm": ["A", "B"], "capacity": [0, None], "quadratic_cost": [0, 1], "conduct": 0},
        edges={
            "firm": ["A", "A", "B"],
            "market": ["city", "village", "village"],
            "minimum": [0, -np.inf, 0],
            "ad_valorem": [0, 0, 0.5],
        },
    )
    result = ncc.solve(network, method)
    assert_close(result.markets["price"], [75, 75])  # 100 - q = 1.5 x 2 q
    assert_close(result.tax_revenue, 25 * 25)


def test_linear_games_need_no_search_and_nothing_more_is_claimed():
    for network in (with_stakes(duopoly(), ("A", "B", 0.2)), duopoly().with_values("edges", ad_valorem=0.2)):
        found = ncc.diagnose(network)
        assert found.concave_profits and not (found.potential_game or found.monotone or found.unique)
        assert found.methods == ["complementarity", "path_following"]
    unequal = duopoly().with_values("edges", ("A", "M"), ad_valorem=0.2).with_merger(["A", "B"])
    assert not ncc.diagnose(unequal).concave_profits
    assert any("Not proved: that a merged firm's unequal" in note for note in ncc.solve(unequal).notes)


@pytest.mark.slow
def test_a_price_that_runs_away_is_no_equilibrium():
    """With an elasticity of 1, two firms that share all their profits gain from ever smaller sales."""
    network = with_stakes(market(ncc.IsoelasticPrice(40, 30, 1), 10, 10), ("A", "B", 0.5), ("B", "A", 0.5))
    with pytest.raises(ncc.NoEquilibriumError):
        ncc.solve(network.with_values("edges", ad_valorem=0.3), "path_following")


def test_shares_and_rates_are_params_of_the_pyomo_model():
    network = with_stakes(duopoly(), ("A", "B", 0.1)).with_values("edges", ad_valorem=0.0)
    model = ncc.complementarity_model(network)
    model.stake_share["A", "B"], model.edge_ad_valorem["B", "M"] = 0.25, 0.25
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)
    expected = np.linalg.solve([[2, 1.2], [1, 2]], [90, 75])
    assert_close(ncc.Equilibrium.from_model(model).firms["quantity"], expected)


def test_stakes_follow_changes_of_the_network(tmp_path):
    network = with_stakes(market(LinearPrice(100, 1), 10, 20, 15), ("A", "B", 0.1), ("C", "A", 0.2))
    assert network.without(firms="C").stakes.index.tolist() == [("A", "B")]
    assert network.without(stakes=("A", "B")).stakes.index.tolist() == [("C", "A")]
    for path in (tmp_path / "case", tmp_path / "case.xlsx"):
        ncc.write_case(network, path)
        assert_close(ncc.read_case(path).stakes["share"], [0.1, 0.2])
    swept = ncc.sweep(
        network.without(firms="C"), pd.DataFrame({"stakes.A.B.share": [0, 0.25]}), progress=False
    )
    assert_close(
        swept.markets["price"], [130 / 3, 100 - np.linalg.solve([[2, 1.25], [1, 2]], [90, 80]).sum()]
    )


@pytest.mark.parametrize(
    ("stakes", "message"),
    [
        ([("A", "A", 0.1)], "'A' holds itself"),
        ([("A", "C", 0.7), ("B", "C", 0.3)], "stakes in 'C' add up to 100%"),
        ([("A", "B", 30)], "30 is too large; give a share from 0 to below 1"),
        ([("A", "B", -0.1)], "is negative"),
    ],
)
def test_bad_stakes_are_named(stakes, message):
    with pytest.raises(ncc.InputError, match=message):
        ncc.solve(with_stakes(market(LinearPrice(100, 1), 10, 20, 15), *stakes))


def test_shares_and_rates_may_be_typed_as_percentages():
    network = with_stakes(duopoly(), ("A", "B", "25%")).with_values("edges", ad_valorem="20%")
    assert_close([network.stakes["share"].item(), *network.edges["ad_valorem"]], [0.25, 0.2, 0.2])


def test_a_rate_of_minus_one_is_named():
    with pytest.raises(ncc.InputError, match="ad_valorem.*-1 is too small; .*a rate above -1"):
        duopoly().with_values("edges", ("A", "M"), ad_valorem=-1)


def test_a_rate_above_one_is_noted_as_a_likely_percentage():
    def notes(rate):
        return " ".join(ncc.solve(duopoly().with_values("edges", ("B", "M"), ad_valorem=rate)).notes)

    assert "firm 'B' in market 'M' is 20, which is a tax of 2,000%. For 20%, write 0.2." in notes(20)
    assert "ad_valorem" not in notes(1)


def test_an_address_does_not_create_a_stake():
    with pytest.raises(ncc.InputError, match="no rows named 'A.B'.*add the row first"):
        ncc.sensitivity(ncc.solve(duopoly()), "stakes.A.B.share")
