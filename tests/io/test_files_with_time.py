"""Periods in cases, result files and sweeps."""

import datetime
import shutil

import pandas as pd
import pytest
from sample_files import MARKETS, save_workbook
from support import ROOT, assert_close, assert_same_tables, market, write_files
from test_formats import ROUND_TRIPS, price
from test_result_files import NAMES

import nccmodel as ncc
from nccmodel.io.examples import copy_example, example_folders
from nccmodel.network.network import game_of
from nccmodel.tables.notes import input_notes

STORED = ROOT / "tests" / "stored" / "format-2"
HOURS = pd.date_range("2025-01-13", periods=2, freq="6h")


def monopoly():
    """The price is half the intercept."""
    return market(ncc.LinearPrice(100, 1), 0)


def notes(network):
    return input_notes(game_of(network).tables)


@pytest.fixture
def case(tmp_path):
    return lambda **files: ncc.read_case(
        write_files(tmp_path, **{"markets": MARKETS, "firms": "firm\nA\n"} | files)
    )


@pytest.mark.parametrize("name", example_folders())
def test_the_shipped_examples_leave_nothing_unused(name, tmp_path):
    copy_example(name, tmp_path)
    assert notes(ncc.read_case(tmp_path)) == []


def test_the_cells_of_periods_are_read_as_people_type_them(case):
    network = case(
        markets="market,intercept,slope\nM\u00a0Sud,100,1\n",
        periods="Period;Weight;markets.M Sud.intercept;firms.A.conduct (%);wind\n"
        ";;€/MWh;;\nlow;20%;1.200,50;100;1\nmid;30%;1.000;50;2\nhigh;50%;;100;4\n",
    )
    assert_close(price(network), [600.25, 1000 / 3, 50])
    assert [note.partition(". ")[0] for note in notes(network)] == ["Not used: column 'wind' of periods.csv"]
    assert network.settings["value"]["price_unit"] == "€/MWh"


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"periods": "period,parent\na,\nb,a\n"}, "column 'parent' of periods.csv. If it means 'after'"),
        ({"stores": "store,Owner,capacity\nS,A,9\n", "plants": "plant,firm\nP,A\n"}, "If it means 'firm'"),
        (
            {"limits": "limit,bound,scpoe\nL,9,horizon\n", "limit_terms": "limit,firm,market\nL,A,M\n"},
            "'scope'",
        ),
        ({"hours": "period,markets.M.intercept\na,1\n"}, "'hours.csv'. If it means 'periods.csv'"),
        ({"periods": "period,M\na,1\n"}, "column 'M'.* table.row.column"),
        ({"batteries": "name,size\na,1\n"}, "If it means 'stores.csv'"),
        ({"periods": "period,duration,firms.A.capacity\nday,16,9\nnight,8,5\nYekun,24,14\n"}, "is the sum"),
        ({"periods": "period,firms.A.conduct\na,1\nb,60\n"}, "conduct of 'b' in periods.* is 60"),
        (
            {"periods": "period,firms.A.capacity (GW)\na,1\n", "firms": "firm,capacity (MW)\nA,1\n"},
            "conflict",
        ),
    ],
)
def test_doubts_about_time_become_notes(files, words, case):
    assert pd.Series(notes(case(**files)), dtype=object).str.contains(words).sum() == 1


def test_a_stores_units_are_not_taken_for_the_cases(case):
    network = case(stores="store,firm,capacity (MWh),decay (%/day)\nS,A,9,2\n")
    assert network.stores["decay"].tolist() == [0.02] and network.settings.empty


@pytest.mark.parametrize("round_trip", ROUND_TRIPS)
@pytest.mark.parametrize(
    "index",
    [
        HOURS.as_unit("ns"),
        HOURS.tz_localize("UTC"),
        HOURS.time,
        pd.period_range("2025-01", periods=2, freq="M"),
    ],
)
def test_periods_named_by_dates_or_times_come_back(index, round_trip, tmp_path):
    network = monopoly().with_periods(pd.DataFrame({"markets.M.intercept": [60, 80]}, index))
    again = ROUND_TRIPS[round_trip](network, tmp_path)
    assert list(again.periods.index) == list(map(str, index))
    assert_close(price(again.with_values("markets", intercept=pd.DataFrame({"M": [10]}, index[1:]))), [30, 5])


def test_a_date_is_one_period_however_it_is_spelled(tmp_path):
    late = datetime.datetime(2025, 1, 13, 5, 59, 59, 995_000)
    sheets = {
        "markets": [["market", "intercept", "slope"], ["M", 100, 1]],
        "firms": [["firm"], ["A"]],
        "periods": [["period", "after"], [datetime.date(2025, 1, 13)], [late, datetime.date(2025, 1, 13)]],
    }
    network = ncc.read_case(save_workbook(tmp_path / "case.xlsx", **sheets))
    assert network.periods["after"].dropna().to_dict() == {"2025-01-13 06:00": "2025-01-13 00:00"}
    assert_close(price(network.with_values("markets", intercept=pd.DataFrame({"M": [4, 6]}, HOURS))), [2, 3])


def test_a_spreadsheets_dates_match_unless_day_and_month_are_in_doubt(case):
    files = {
        "plants": "plant,firm,capacity\nP,A,0\n",
        "expansions": "expansion,plant,period\nX,P,2025-02-01\n",
    }
    assert_close(price(case(**files, periods="period\n13/01/2025\n01/02/2025\n")), [100, 50])
    with pytest.raises(ncc.InputError, match="'2025-02-01' is not in periods"):
        case(periods="period\n01/01/2025\n01/02/2025\n")


def test_a_list_gives_the_names_of_periods():
    assert list(monopoly().with_periods(["summer", "winter"]).periods.index) == ["summer", "winter"]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_results_with_time_come_back_whole_and_start_a_solve(name, tmp_path):
    network = ncc.read_case(STORED / "case")
    years = monopoly().with_periods([2030, 2031])
    for result in map(ncc.solve, (years, network.with_merger(["A", "B"]), network)):
        ncc.write_results(result, tmp_path / name)
        again = ncc.read_results(tmp_path / name)
        assert_same_tables(again.tables, result.tables)
        assert again.welfare == result.welfare
        assert_close(ncc.solve(result.network, start=again).markets["price"], result.markets["price"])


@pytest.mark.slow
@pytest.mark.parametrize("case", ["case", "case.xlsx"])
def test_files_stored_in_format_2_still_open(case):
    fresh = ncc.solve(ncc.read_case(STORED / case))
    for name in NAMES:
        stored = ncc.read_results(STORED / name)
        assert {"periods", "stores", "expansions", "horizon_limits", "totals"} < stored.tables.keys()
        assert fresh.markets.index.equals(stored.markets.index)
        for table, column in (("markets", "price"), ("totals", "profit"), ("expansions", "quantity")):
            assert_close(fresh.tables[table][column], stored.tables[table][column], 1e-6)


def test_a_sweep_stored_in_format_2_still_resumes(tmp_path, monkeypatch):
    shutil.copy(STORED / "journal.jsonl", tmp_path)
    monkeypatch.setattr("nccmodel.studies.scenarios.solve", None)
    result = ncc.sweep(ncc.read_case(STORED / "case"), STORED / "scenarios.csv", out=tmp_path)
    assert list(result.scenarios["status"]) == ["equilibrium"] * 2


def test_a_sweep_changes_one_period_or_all(tmp_path):
    network = monopoly().with_periods(pd.DataFrame({"markets.M.intercept": [60, 80]}, HOURS))
    (path := tmp_path / "runs.csv").write_text(
        "scenario;markets.M.intercept@2025-01-13 06:00 (€/t);markets.*.intercept;periods.*.weight\n"
        "one;€10,5;;\nall;;20;\nboth;10;20;\nneither;;;2\n",
        encoding="utf-8",
    )
    for _ in range(2):  # the second time from the journal
        result = ncc.sweep(network, path, out=tmp_path / "out")
        assert result.markets.index.names == ["scenario", "period", "market"]
        assert_close(2 * result.markets["price"], [60, 10.5, 20, 20, 20, 10, 60, 80])
        assert_close(result.totals["profit"]["neither"], [2 * (900 + 1600)])
        assert result.stores.index.names == ["scenario", "period", "store"]
    assert list(pd.read_csv(tmp_path / "out" / "markets.csv")["period"][:2]) == list(map(str, HOURS))


def test_a_period_column_of_scenarios_points_to_the_address():
    with pytest.raises(ncc.InputError, match="column period: .*column@period"):
        ncc.sweep(monopoly().with_periods(["a", "b"]), {"period": ["a"], "markets.M.slope": [2]})


@pytest.mark.parametrize("order", [1, -1])
def test_a_sweep_drops_no_change_whatever_the_order_of_its_columns(order):
    network = market(ncc.LinearPrice(ref_price=50, ref_quantity=100, elasticity=1), 0, 0)
    cells = {"markets.M.ref_price": 80, "markets.M.slope": 1, "firms.A.capacity": 10, "firms.*.capacity": 20}
    result = ncc.sweep(network, pd.DataFrame([dict(list(cells.items())[::order])]))
    assert_close(result.markets["price"], [160 - 30])
