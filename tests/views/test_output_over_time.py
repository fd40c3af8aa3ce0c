"""Printing, plots, comparisons and reports of games with periods."""

import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib import pyplot
from support import assert_close, duopoly, market
from test_plots_and_report import marks, texts

import nccmodel as ncc

pytestmark = pytest.mark.usefixtures("close_figures")
SEASONS = {"period": ["summer", "winter"], "duration": [3, 1], "markets.M.intercept": [60, 120]}


def seasons():
    """Prices are (intercept + 30) / 3: 30 and 50, with 30 and 70 sold."""
    return duopoly().with_periods(SEASONS).with_values("settings", price_unit="€/MWh", quantity_unit="MW")


@pytest.fixture(scope="module")
def gas():
    return ncc.solve(ncc.example("gas-storage"))


@pytest.fixture(scope="module")
def year():
    hours = pd.date_range("2030-01-01", periods=8760, freq="h")
    intercept = 90 + 30 * np.sin(np.arange(8760) * np.pi / 12)
    return ncc.solve(duopoly().with_periods({"period": hours, "markets.M.intercept": intercept}), "newton")


def test_a_period_is_as_wide_as_its_duration():
    figure = ncc.plot_periods(ncc.solve(seasons()))
    assert_close(figure.axes[0].lines[0].get_xydata(), [[0, 30], [3, 30], [3, 50], [4, 50]])
    assert all(words in texts(figure) for words in ("Price (€/MWh)", "winter", "4 h in all"))


def test_a_level_is_drawn_at_its_periods_end(gas):
    figure = ncc.plot_periods(gas, "stores.level")
    x, y = figure.axes[0].lines[0].get_data()
    assert (list(x[:2]), x[-1]) == ([30, 61], 365)
    assert_close(y, gas.stores["level"])
    assert "Amount stored (GWh)" in texts(figure)


def test_branches_run_side_by_side_and_bear_their_names():
    tree = {
        "period": ["up", "now", "down"],
        "after": ["now", None, "now"],
        "markets.M.intercept": [120, 90, 60],
    }
    figure = ncc.plot_periods(ncc.solve(duopoly().with_periods(tree)))
    steps = [line.get_xydata() for line in figure.axes[0].lines]
    assert sorted((x, round(y, 5)) for (_, start), (x, y) in steps if start == y) == [
        (1, 40),
        (2, 30),
        (2, 50),
    ]
    assert {"now", "up", "down"} <= set(texts(figure).split())


@pytest.mark.slow
def test_a_year_of_hours_is_drawn_as_daily_means_within_their_range(year):
    ax = ncc.plot_periods(year).axes[0]
    assert_close(ax.lines[0].get_ydata(), np.full(365, 40))
    assert_close(ax.collections[0].get_paths()[0].get_extents().intervaly, [30, 50])
    assert [label.get_text() for label in ax.get_xticklabels()][:2] == ["2030-01", "2030-03"]


@pytest.mark.parametrize("period", ["2030-01-01 06:00", pd.Timestamp("2030-01-01 06:00")])
def test_a_period_is_found_by_its_time(year, period):
    assert "M: 50" in texts(ncc.plot_network(year, period=period))


def test_a_year_of_hours_prints_as_a_summary(year):
    lines = repr(year).splitlines()
    assert len(lines) < 30 and "over 8,760 periods" in lines[0]
    (row,) = [line.split() for line in lines if line.startswith("M ")]
    # With price 40 + 10 s and quantity 50 + 20 s, the mean by consumption is 40 + 200 / 2 / 50.
    assert row[1:5] == ["42", "30", "50", "50"]


@pytest.mark.parametrize("measure", ["firms.quantity", "edges.share", "shipments.flow", "stores.value"])
def test_any_column_over_time_has_a_line_a_row_and_a_unit(gas, measure):
    ax = ncc.plot_periods(gas, measure).axes[0]
    assert len(ax.lines) == len(gas.tables[measure.split(".")[0]]) / 12
    assert re.search(r"\(.+\)", ax.get_ylabel()) or "%" in texts(ax.figure)


def test_plots_refuse_what_they_cannot_draw_before_opening_a_figure(gas):
    with pytest.raises(ncc.InputError, match="no periods"):
        ncc.plot_periods(ncc.solve(duopoly()))
    with pytest.raises(ncc.InputError, match="stores.level"):
        ncc.plot_periods(gas, "level")
    with pytest.raises(ncc.InputError, match="Apr"):
        ncc.plot_network(gas, period="Winter")
    assert not pyplot.get_fignums()


@pytest.mark.slow
def test_the_map_of_a_period_shows_what_stores_give(gas):
    summer, winter, mean = (ncc.plot_network(gas, period=period) for period in ("Jul", "Jan", None))
    assert [len(marks(figure.axes[0], "supply").get_paths()) for figure in (summer, winter, mean)] == [
        2,
        4,
        2,
    ]
    assert f"city: {gas.markets.loc[('Jan', 'city'), 'price']:.1f}" in texts(winter)
    assert "congested" in texts(winter) and "congested" not in texts(summer)
    assert "Means of 12 periods" in texts(mean)


@pytest.fixture
def case(run):
    ncc.write_case(seasons(), "case")


def test_a_change_for_one_period(run, case):
    def prices(flags):
        return [row["price"] for row in json.loads(run(f"solve case --json {flags}").out)["markets"]]

    assert_close(prices("--set markets.M.intercept@winter=150"), [30, 60])
    assert_close(prices("--set markets.M.intercept@winter=150 --set markets.M.intercept=90"), [40, 60])
    assert_close(prices("--scale markets.M.intercept=2"), [50, 90])
    assert_close(prices("--scale 'firms.*.linear_cost@summer=0.5'"), [25, 50])
    assert "'spring'" in run("solve case --set firms.A.capacity@spring=1", 2).err
    assert "has none" in run("solve paper-1 --set firms.A.capacity@winter=1", 2).err


@pytest.mark.slow
def test_one_period_on_the_command_line(run, case, tmp_path):
    printed = run("solve case --period winter --plot winter.svg").out
    assert re.search(r"Markets \(in period winter\)\n.*\n.*\nM +50 +70 ", printed)
    assert "period winter" in (tmp_path / "winter.svg").read_text()
    run("compare case --merge A,B --plot both.svg")
    assert "Sales (MW)" in (tmp_path / "both.svg").read_text()
    assert "did you mean 'winter'" in run("solve case --period wintr --out lost.json", 2).err
    assert not (tmp_path / "lost.json").exists()
    for useless in ("compare case --period winter", "solve case --period winter --json"):
        assert "--period" in run(useless, 2).err


@pytest.mark.slow
def test_a_comparison_weighs_periods_and_shows_each(tmp_path):
    comparison = ncc.compare(seasons(), seasons().without(firms="B"))  # a monopoly asks 35 and 65
    assert_close(comparison.summary["quantity"], [3 * 30 + 70, 3 * 25 + 55])
    assert_close(comparison.summary["price"], [(90 * 30 + 70 * 50) / 160, (75 * 35 + 55 * 65) / 130])
    assert "By period, the change runs from +16.7% (summer) to +30.0% (winter)." in repr(comparison)
    for _ in range(2):  # it replaces itself
        comparison.write(tmp_path / "c.xlsx")
    winter = list(openpyxl.load_workbook(tmp_path / "c.xlsx")["mean_price_by_period"].values)[2]
    assert list(winter) == pytest.approx(["winter", "€/MWh", 50, 65, 15, 30])


def test_a_comparison_says_when_horizons_differ():
    assert any("not like for like" in note for note in ncc.compare(seasons(), duopoly()).notes)


@pytest.mark.slow
def test_an_unbounded_surplus_has_no_change_if_a_later_periods_curve_differs():
    network = market(ncc.IsoelasticPrice(10, 5, 0.8), 1, 1, 2)
    low, high = (
        network.with_periods({"period": ["a", "b"], "markets.M.ref_quantity": [5, later]}) for later in (5, 6)
    )
    assert np.isnan(ncc.compare(low, high).summary.loc["variant", "consumer_surplus_change"])
    assert ncc.compare(low, low.without(firms="C")).summary.loc["variant", "consumer_surplus_change"] < 0


@pytest.mark.slow
def test_the_report_follows_the_periods(tmp_path):
    network = ncc.example("investment-tree")
    result = ncc.solve(network.with_merger(["Incumbent", "Entrant"]))
    ncc.write_report(result, tmp_path / "report.html", ncc.compare(network, result))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("Over time", "The mean price in each period", "investment goes from", "Built<br><small>kt"):
        assert words in page


def test_a_battery_has_a_share_of_sales_though_it_buys_more_than_it_sells():
    result = ncc.solve(ncc.example("battery"))
    sold = result.edges["quantity"].clip(lower=0).groupby("firm", sort=False).sum()
    assert result.totals.loc["Battery", "quantity"] < 0
    assert_close([bar.get_width() for bar in ncc.plot_shares(result).axes[0].patches], sold / sold.sum())


@pytest.mark.slow
def test_the_report_names_changes_in_words(run, case, tmp_path):
    run("report case --set edges.A.M.capacity@winter=5 --scale 'firms.*.linear_cost=2' --merge A,B")
    words = "capacity of A in M at 5 in winter, linear cost of all firms times 2, merger of A and B"
    assert f"Variant: {words}." in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_sweep_of_a_stores_size_has_the_unit_of_a_stock():
    runs = ncc.sweep(
        ncc.example("battery"), pd.DataFrame({"stores.cells.capacity": [0, 100]}), progress=False
    )
    ax = ncc.plot_sweep(runs, "firms.profit").axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("stores.cells.capacity (MWh)", "Profit (€)")
    assert_close(ax.lines[1].get_ydata(), runs.totals["profit"].unstack()["Battery"])


def test_of_many_markets_the_largest_and_the_extremes_are_named():
    markets = {"market": list("abcdefghijkl"), "intercept": range(50, 62), "slope": [9, *range(1, 12)]}
    network = ncc.Network.from_tables(markets, {"firm": ["A"]}).with_periods({"period": [1, 2]})
    legend = ncc.plot_periods(ncc.solve(network)).axes[0].get_legend()
    assert [text.get_text().strip() for text in legend.texts] == [*"abcdefghl", "3 others"]
