import json

import numpy as np
import pandas as pd
import pytest
from support import assert_close, duopoly, market

import nccmodel as ncc
from nccmodel import LinearPrice


def test_cournot_against_competition_and_a_cartel():
    summary = ncc.compare(market(LinearPrice(100, 1), 10, 10)).summary
    assert list(summary.index) == ["cournot", "competition", "cartel"]
    assert_close(summary["price"], [40, 10, 55])
    assert_close(summary["deadweight_loss"], [450, 0, 1012.5])
    assert_close(summary["hhi"].drop("competition"), [5000, 10000])


@pytest.mark.slow
def test_unbounded_surplus_has_a_finite_change(tmp_path):
    network = market(ncc.IsoelasticPrice(12, 1, 1), 1, 1)
    comparison = ncc.compare(network)
    assert comparison.summary["welfare"]["cournot"] == np.inf
    assert_close(comparison.summary["consumer_surplus_change"]["competition"], 12 * np.log(2))
    assert "no optimum" in comparison.notes[0]
    for label, result in comparison.results.items():
        ncc.write_results(result, tmp_path / f"{label}.json")
    stored = ncc.compare(
        {label: ncc.read_results(tmp_path / f"{label}.json") for label in comparison.results}
    )
    assert_close(stored.summary["welfare_change"], [0, 12 * np.log(2) - 6])
    other_curve = ncc.compare(network, network.with_values("markets", ref_price=13))
    assert np.isnan(other_curve.summary["welfare_change"]["variant"])


def test_any_two_results():
    comparison = ncc.compare(duopoly(), duopoly().without(firms="B"))
    assert_close(comparison.markets["price"].loc["M"], [130 / 3, 55])
    assert np.isnan(comparison.firms["profit"]["variant"]["B"])


def merger():
    """Two firms at cost 10 merge: the price goes from 40 to 55, and sales from 60 to 45."""
    network = market(LinearPrice(100, 1), 10, 10).with_values(
        "settings", price_unit="€/MWh", quantity_unit="GWh"
    )
    return ncc.compare({"apart": network, "merged": network.with_merger(["A", "B"], "AB")})


@pytest.mark.slow
def test_changes_in_percent_and_in_words():
    comparison = merger()
    changes = comparison.summary.loc["merged"].filter(like="_pct")
    assert_close(changes, [37.5, -25, -43.75, 12.5, -15.625])
    assert_close(comparison.markets["price_change_pct"].loc["M"], [0, 37.5])
    for sentence in (
        "Prices rise by 37.5% on average, from 40 to 55 €/MWh, and consumption falls by 25.0%.",
        "Consumers lose 787 thousand € and firms gain 225 thousand €.",
        "AB earns 12.5% more than A and B did.",
    ):
        assert sentence in repr(comparison).replace("788", "787")  # 787.5 may round either way


def test_a_smaller_loss_is_a_rise_and_a_rise_from_nothing_has_no_percentage():
    losing = market(LinearPrice(100, 1), ncc.Cost(linear=10, fixed=3025))
    comparison = ncc.compare(losing, losing.with_values("firms", fixed_cost=2525))
    assert_close(comparison.summary["profit_change_pct"], [0, 50])
    comparison = ncc.compare(market(LinearPrice(100, 1), 10, 200), market(LinearPrice(100, 1), 10, 10))
    assert np.isnan(comparison.firms["profit_change_pct"]["variant"]["B"])


def test_a_market_that_is_cut_off_is_named():
    network = ncc.example("paper-2")
    assert "Nothing is sold any more in 2." in repr(
        ncc.compare(network, network.with_values("markets", "2", intercept=0))
    )


def test_every_note_is_passed_on_once():
    first, second = ncc.solve(duopoly()), ncc.solve(duopoly().with_values("settings", price_unit="p/therm"))
    first.notes, second.notes = ["Of both.", "Of one."], ["Of both."]
    notes = ncc.compare({"x": first, "y": second}).notes
    assert notes[1:] == ["Of both.", "x: Of one."]
    assert "p/therm" in notes[0] and "Nothing was converted" in notes[0]


@pytest.mark.slow
def test_a_comparison_is_written_and_replaces_only_a_comparison(tmp_path):
    comparison = merger()
    for name in ("c.xlsx", "c.json", "c") * 2:
        comparison.write(tmp_path / name)
    sheets = pd.read_excel(tmp_path / "c.xlsx", sheet_name=None, index_col=0)
    assert sheets["prices"].loc["M"].tolist() == pytest.approx(["€/MWh", 40, 55, 15, 37.5])
    assert sheets["summary"].loc["welfare"].tolist() == pytest.approx(
        ["thousand €", 3600, 3037.5, -562.5, -15.625]
    )
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "c" / "profits.csv", index_col=0), sheets["profits"], check_dtype=False
    )
    assert_close([row["price"] for row in json.loads((tmp_path / "c.json").read_text())["markets"]], [40, 55])
    for name in ("case", "case.xlsx"):
        ncc.write_case(duopoly(), tmp_path / name)
    for name in ("results", "results.xlsx", "results.json"):
        ncc.write_results(comparison.results["apart"], tmp_path / name)
    for path in [*tmp_path.glob("case*"), *tmp_path.glob("results*")]:
        with pytest.raises(ncc.InputError, match="overwritten"):
            comparison.write(path)


def far_and_near(cost):
    """At a cost of 10, prices are 90 and 35 and each market takes 100. At 20: 95 and 40, with 50 and 80."""
    markets = {"market": ["far", "near"], "intercept": [100, 60], "slope": [0.1, 0.25]}
    edges = {"firm": "A", "market": ["far", "near"], "linear_cost": [70, 0]}
    return ncc.Network.from_tables(markets, {"firm": ["A"], "linear_cost": cost}, edges)


def peak_and_night(cost):
    """The same two markets, as periods of one."""
    periods = {"period": ["peak", "night"], "markets.M.intercept": [100, 60], "markets.M.slope": [0.1, 0.25]}
    return market(LinearPrice(1, 1), cost).with_periods(periods | {"edges.A.M.linear_cost": [70, 0]})


@pytest.mark.slow
@pytest.mark.parametrize("game", [far_and_near, peak_and_night])
def test_prices_rise_when_all_do_although_the_mean_paid_falls(game, tmp_path):
    comparison = ncc.compare(game(10), game(20), method="path_following")
    assert_close(comparison.summary["price"], [62.5, (95 * 50 + 40 * 80) / 130])
    assert comparison.summary["price_change_pct"]["variant"] < 0
    assert_close(comparison.summary["price_index"], [100, 108])
    pages = [repr(comparison), comparison._repr_html_()]
    if game is far_and_near:
        ncc.write_report(comparison.results["variant"], tmp_path / "report.html", comparison)
        pages.append((tmp_path / "report.html").read_text("utf-8"))
    for shown in pages:
        assert "Prices rise by 8.0% on average, from 62.5 to 67.5" in shown
        assert "+8.0%" in shown and "-2.2%" not in shown
    comparison.write(tmp_path / "c")
    assert_close(pd.read_csv(tmp_path / "c" / "summary.csv", index_col=0)["variant"]["price_index"], 108)


def test_a_markets_index_weighs_periods_by_their_length_and_weight(tmp_path):
    def game(cost):
        return peak_and_night(cost).with_values("periods", "night", duration=2, weight=1.5)

    comparison = ncc.compare(game(10), game(20))
    assert_close(comparison.markets["price_index"].loc["M"], [100, 100 * (95 + 3 * 40) / (90 + 3 * 35)])
    comparison.write(tmp_path / "c")
    assert_close(pd.read_csv(tmp_path / "c" / "prices.csv")["variant: price index"], [100 * 215 / 195])


@pytest.mark.slow
def test_the_index_leaves_out_prices_that_nobody_pays():
    comparison = ncc.compare(far_and_near(10), far_and_near(40))  # far is cut off, and near goes to 50
    assert_close(comparison.summary["price_index"], [100, 100 * 50 / 35])
    assert np.isnan(comparison.markets["price_index"]["variant"]["far"])
    unrelated = ncc.compare(far_and_near(10), duopoly())
    assert "Prices go from 62.50 to 43.33 on average" in repr(unrelated)
