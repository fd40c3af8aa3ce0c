"""Format 3 takes more names that older formats left free, and its inputs work wherever inputs do."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support import ROOT, assert_close, assert_same_tables, duopoly, market, write_files
from test_formats import DAY, ROUND_TRIPS, format_in

import nccmodel as ncc

pytestmark = pytest.mark.filterwarnings("ignore:Not used")
NOTES = ROOT / "tests" / "stored" / "format-2-notes"  # written by release 1.1
STORED = ROOT / "tests" / "stored" / "format-3"
NOTED = (
    "price_cap",
    "charged",
    "tax",
    "ad_valorem",
    "contract_price",
    "rent_to",
    "store",
    "expansion",
    "discount",
)


def assert_the_stored_answer(network):
    result, stored = ncc.solve(network), ncc.read_results(NOTES / "results.json")
    assert_close(result.markets["price"], stored.markets["price"], 1e-6)
    assert_close([result.welfare, result.profit], [stored.welfare, stored.profit], 1e-6)
    assert result.tax_revenue == stored.tax_revenue == 0
    return result


@pytest.mark.parametrize("case", ["case", "case.xlsx"])
def test_a_format_2_case_keeps_its_notes_and_its_answer(case):
    with pytest.warns(UserWarning, match="declares format 2.*set format to 3"):
        notes = assert_the_stored_answer(ncc.read_case(NOTES / case)).notes
    for unused in (*NOTED, *("stakes.csv", "consumers.csv", "fringes.csv") * (case == "case")):
        assert any(note.startswith("Not used") and repr(unused) in note for note in notes), unused


VARIANTS = {
    "as read": lambda network: network,
    "an input of format 3": lambda network: network.with_values("markets", price_cap=1000),
    "format set": lambda network: network.with_values("settings", format=3),
    "format cleared": lambda network: network.with_values("settings", format=None),
}


@pytest.mark.slow
@pytest.mark.parametrize("round_trip", ROUND_TRIPS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_its_notes_stay_notes(variant, round_trip, tmp_path):
    assert_the_stored_answer(
        ROUND_TRIPS[round_trip](VARIANTS[variant](ncc.read_case(NOTES / "case")), tmp_path)
    )


def test_its_journal_resumes_and_the_users_own_files_are_kept(tmp_path, monkeypatch):
    shutil.copytree(NOTES, tmp_path, dirs_exist_ok=True)
    network = ncc.read_case(tmp_path / "case")
    ncc.write_case(network, tmp_path / "case", overwrite=True)
    with pytest.raises(ncc.InputError, match=r"consumers\.csv is not part of a case"):
        ncc.write_case(network.with_values("plants", tax=1), tmp_path / "case", overwrite=True)
    assert format_in(tmp_path / "case") == 2
    assert (tmp_path / "case" / "stakes.csv").exists()
    write_files(tmp_path, consumers="mine")
    monkeypatch.setattr("nccmodel.studies.scenarios.solve", None)
    result = ncc.sweep(network, NOTES / "scenarios.csv", out=tmp_path)
    assert list(result.scenarios["status"]) == ["equilibrium"] * 2
    assert (tmp_path / "consumers.csv").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize("case", ["case", "case.xlsx"])
def test_files_stored_in_format_3_still_open(case):
    fresh = ncc.solve(ncc.read_case(STORED / case))
    assert not [note for note in fresh.notes if note.startswith("Not used")]
    accounts = ("welfare", "consumer_surplus", "profit", "fringe_profit", "operator_rent", "tax_revenue")
    for name in ("results", "results.json", "results.xlsx"):
        stored = ncc.read_results(STORED / name)
        assert list(stored.tables) == list(fresh.tables)
        assert_close(*([getattr(each, account) for account in accounts] for each in (fresh, stored)), 1e-6)
        for cell in ("markets.unserved", "consumers.quantity", "totals.income", "branch_limits.shadow_price"):
            table, column = cell.split(".")
            assert fresh.tables[table].index.equals(stored.tables[table].index)
            assert_close(fresh.tables[table][column], stored.tables[table][column], 1e-6)


def test_a_sweep_stored_in_format_3_still_resumes(tmp_path, monkeypatch):
    shutil.copy(STORED / "journal.jsonl", tmp_path)
    monkeypatch.setattr("nccmodel.studies.scenarios.solve", None)
    result = ncc.sweep(ncc.read_case(STORED / "case"), STORED / "scenarios.csv", out=tmp_path)
    assert list(result.scenarios["status"]) == ["equilibrium"] * 2
    assert result.branch_limits.index.names == ["scenario", "limit", "period"]


@pytest.mark.slow
@pytest.mark.parametrize("round_trip", ROUND_TRIPS)
def test_every_input_of_format_3_comes_back(round_trip, tmp_path):
    network = ncc.read_case(STORED / "case")
    assert_same_tables(ROUND_TRIPS[round_trip](network, tmp_path).to_tables(), network.to_tables())


def read(folder, declared=None, **files):
    usual = {"markets": "market,intercept,slope\nM,100,1\n", "firms": "firm,linear_cost\nA,10\n"}
    settings = {"settings": f"key,value\nformat,{declared}\n"} if declared else {}
    return ncc.read_case(write_files(folder, **usual | settings | files))


@pytest.mark.parametrize(("declared", "price"), [(1, 55), (2, 55), (3, 30), (None, 30)])
def test_the_declared_format_decides_for_a_cap(declared, price, tmp_path):
    network = read(tmp_path, declared, markets="market,intercept,slope,price_cap\nM,100,1,30\n")
    assert_close(ncc.solve(network).markets["price"], [price])


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ({"edges": "firm,market,tax\nA,M,exempt\n"}, "'exempt' cannot be"),
        ({"periods": "period,probability\na,95\n"}, "'95' cannot be"),
        ({"consumers": "consumer,market,city\nAcme,M,Bern\n"}, "none of its other columns"),
        ({"stakes": "firm,investor,share\nA,Fund,0.2\n"}, "no column 'holder'"),
    ],
)
def test_what_cannot_be_an_input_is_a_note_unless_format_3_is_declared(files, warning, tmp_path):
    with pytest.warns(UserWarning, match=f"Not used: .*{warning}"):
        assert_close(ncc.solve(read(tmp_path, **files)).markets["price"], [55])
    with pytest.raises(ncc.InputError):
        read(tmp_path, 3, **files)


NEWER = {
    "word": {"limits": "limit,bound,scope\nL,9,Branch\n", "limit_terms": "limit,firm,market\nL,A,M\n"},
    "cell": {"periods": "period,markets.M.price_cap\na,30\n"},
    "formula": {"markets": "market,curve,formula,slope\nM,formula,99 - slope*D,1\n"},
}


@pytest.mark.parametrize("kind", NEWER)
def test_what_was_never_a_note_needs_its_format(kind, tmp_path):
    ncc.write_case(read(tmp_path / "case", **NEWER[kind]), tmp_path / "again")
    assert format_in(tmp_path / "again") == 3
    with pytest.raises(ncc.InputError, match="needs format 3, and the case declares 2"):
        read(tmp_path / "case", 2, **NEWER[kind])


def test_results_and_journals_have_the_lowest_format_that_holds_them(tmp_path):
    discounted, taxed = (
        duopoly().with_periods(DAY | {"discount": [1, 0.9]}),
        duopoly().with_values("edges", tax=1),
    )
    for network, expected in ((duopoly().with_periods(DAY), 2), (discounted, 3), (taxed, 3)):
        ncc.write_results(ncc.solve(network), tmp_path / "results.json")
        assert json.loads((tmp_path / "results.json").read_text())["format"] == expected
    ncc.sweep(duopoly(), pd.DataFrame({"markets.M.price_cap": [40]}), out=tmp_path / "sweep", progress=False)
    assert json.loads((tmp_path / "sweep" / "journal.jsonl").read_text().split("\n")[0])["format"] == 3


@pytest.mark.parametrize(
    ("table", "header", "meant"),
    [
        ("markets", "max_price", "price_cap"),
        ("markets", "VoLL", "price_cap"),
        ("markets", "price", "ref_price"),
        ("edges", "subsidy", "tax"),
        ("edges", "import_tariff", "tax"),
        ("edges", "VAT", "ad_valorem"),
        ("edges", "strike", "contract_price"),
        ("periods", "prob", "probability"),
        ("periods", "discount_factor", "discount"),
    ],
)
def test_hints_point_to_the_new_columns(table, header, meant):
    tables = duopoly().with_periods(DAY).to_tables()
    tables[table][header] = 0.5
    notes = ncc.solve(ncc.Network.from_tables(**tables)).notes
    assert any(f"{header!r}" in note and f"If it means {meant!r}" in note for note in notes), notes


def sectors():
    """A price taker with a cost of 20 sells 60 + 40, less the fringe's 10."""
    network = market(None, 20, conduct=0)
    network.add_consumer("homes", "M", ncc.LinearPrice(ref_price=40, ref_quantity=40, elasticity=1))
    network.add_consumer("works", "M", ncc.LinearPrice(100, 2))
    network.add_fringe("imports", "M", capacity=10)
    return network


@pytest.mark.slow
def test_a_consumer_through_a_point_takes_an_intercept_or_a_slope_as_a_market_does():
    doubled = sectors().with_values("consumers", "homes", intercept=lambda old: 2 * old)
    assert_close(ncc.solve(doubled).consumers["quantity"], [140, 40])
    by_night = sectors().with_periods(DAY | {"consumers.homes.slope": [None, 2]})
    assert_close(ncc.solve(by_night).consumers["quantity"], [60, 40, 30, 40])
    result = ncc.solve(sectors())
    for column, expected in (("intercept", 1), ("slope", -60), ("ref_quantity", 1.5)):
        assert_close(
            ncc.sensitivity(result, f"consumers.homes.{column}").consumers["quantity"], [expected, 0]
        )


@pytest.mark.slow
def test_the_residual_supply_index_counts_fringes():
    network = market(ncc.LinearPrice(100, 1), 10, 10, capacity=20)
    network.add_fringe("imports", "M", capacity=15)
    index = ncc.compare({"a": network, "b": network.with_values("markets", price_cap=30)}).residual_supply
    assert_close(index["rsi"], np.full(4, (20 + 15) / 55))


def test_plots_count_fringes():
    result = ncc.solve(sectors().with_periods(DAY))
    ax = ncc.plot_shares(result).axes[0]
    assert_close([bar.get_width() for bar in ax.patches], [0.9, 0.1])
    assert ncc.plot_output(result).axes[0].dataLim.y1 == pytest.approx(100)
