"""Format 2 takes names that format 1 left free for notes. Older files keep their answers."""

import json
import pickle
import shutil

import pandas as pd
import pytest
from sample_files import MARKETS, save_workbook
from support import ROOT, assert_close, duopoly, write_files

import nccmodel as ncc

pytestmark = pytest.mark.filterwarnings("ignore:Not used")
NOTES = ROOT / "tests" / "stored" / "format-1-notes"  # results and journal written by release 1.0
DAY = {"period": ["day", "night"]}
FORMAT = {1: "key,value\nformat,1\n", 2: "key,value\nformat,2\n", None: "key,value\nname,mine\n"}


@pytest.fixture
def case(tmp_path):
    """A monopolist, whose price is 55 unless something binds."""

    def read(declared=None, **files):
        usual = {"markets": MARKETS, "firms": "firm,linear_cost\nA,10\n", "settings": FORMAT[declared]}
        return ncc.read_case(write_files(tmp_path / "case", **usual | files))

    return read


def price(network):
    return ncc.solve(network, "path_following").markets["price"].tolist()


def format_in(folder):
    return int(pd.read_csv(folder / "settings.csv", index_col="key")["value"]["format"])


def through(name):
    def round_trip(network, folder):
        ncc.write_case(network, folder / name)
        return ncc.read_case(folder / name)

    return round_trip


ROUND_TRIPS = {
    "folder": through("again"),
    "workbook": through("again.xlsx"),
    "tables": lambda network, _: ncc.Network.from_tables(**network.to_tables()),
    "graph": lambda network, _: ncc.Network.from_networkx(network.to_networkx()),
    "pickle": lambda network, _: pickle.loads(pickle.dumps(network)),
}


def with_idle_plant(network):
    network.add_plant("idle", "B", ncc.Cost(linear=500), node="M", capacity=1, availability=0.5)
    return network


VARIANTS = {
    "as read": lambda network: network,
    "new input of a note's name": lambda network: network.with_values("plants", minimum=1),
    "format set": lambda network: network.with_values("settings", format=2),
    "periods": lambda network: network.with_periods(DAY),
    "new row": with_idle_plant,
    "fewer rows": lambda network: network.without(limits="cap"),
}


def test_a_format_1_case_keeps_its_notes_and_its_answer():
    with pytest.warns(UserWarning, match="declares format 1.*set format to 2"):
        result = ncc.solve(ncc.read_case(NOTES / "case"))
    stored = ncc.read_results(NOTES / "results.json")
    assert list(result.tables) == list(stored.tables)
    for name, table in stored.tables.items():
        pd.testing.assert_frame_equal(
            result.tables[name][table.columns], table, check_dtype=False, check_index_type=False, atol=1e-6
        )
    for unused in ("'loss'", "'minimum'", "'scope'", "'pipeline'", "'periods.csv'", "'stores.csv'"):
        assert any(note.startswith("Not used") and unused in note for note in result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("round_trip", ROUND_TRIPS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_note_stays_a_note(variant, round_trip, tmp_path):
    network = ROUND_TRIPS[round_trip](VARIANTS[variant](ncc.read_case(NOTES / "case")), tmp_path)
    assert_close(price(network), 130 / 3)
    assert network.pipelines["note_loss"].tolist() == [0.2]


def test_a_format_1_journal_resumes_beside_the_users_periods(tmp_path, monkeypatch):
    shutil.copy(NOTES / "journal.jsonl", tmp_path)
    write_files(tmp_path, periods="mine")
    monkeypatch.setattr("nccmodel.studies.scenarios.solve", None)
    result = ncc.sweep(ncc.read_case(NOTES / "case"), NOTES / "scenarios.csv", out=tmp_path)
    assert result.markets["price"].to_dict() == pytest.approx({("low", "M"): 130 / 3, ("high", "M"): 136 / 3})
    assert (tmp_path / "periods.csv").read_text() == "mine"


@pytest.mark.parametrize(("declared", "expected"), [(1, [55]), (2, [40, 80]), (None, [40, 80])])
def test_the_declared_format_decides(declared, expected, case):
    files = {"edges": "firm,market,minimum\nA,M,60\n", "periods": "period,markets.M.intercept\na,\nb,150\n"}
    assert_close(price(case(declared, **files)), expected)


@pytest.mark.parametrize(
    ("files", "warning", "error"),
    [
        ({"plants": "plant,firm,ramp\nP,A,fast\n"}, "'ramp'.*'fast' cannot be", "'fast' is not a number"),
        ({"plants": "plant,firm,capacity,availability\nP,A,99,95\n"}, "'95' cannot be", "95 is too large"),
        ({"periods": "year,remark\n2024,dry\n"}, "no column 'period'", "column period: is missing"),
        ({"stores": "store,city\nS,Bern\n"}, "none of its other columns", "open to firms"),
        ({"stores": ""}, "no column 'store'", "is empty"),
        ({"markets": "market,intercept,slope,period\nM,100,1,2024\n"}, "periods table", "periods table"),
    ],
)
def test_what_cannot_be_new_input_is_a_note_unless_format_2_is_declared(files, warning, error, case):
    with pytest.warns(UserWarning, match=f"Not used: .*{warning}"):
        assert_close(price(case(**files)), [55])
    with pytest.raises(ncc.InputError, match=error):
        case(2, **files)


def test_a_near_miss_of_a_newer_table_is_a_fault_only_in_format_2(case):
    assert "If it means 'stores.csv'" in ncc.solve(case(store="store\nS\n")).notes[-1]
    with pytest.raises(ncc.InputError, match=r"did you mean 'stores\.csv'"):
        case(2)


@pytest.mark.parametrize("round_trip", ROUND_TRIPS)
def test_a_note_stays_one_when_its_odd_cell_goes(round_trip, case, tmp_path):
    network = case(plants="plant,firm,minimum\nP,A,60\nQ,A,unknown\n").without(plants="Q")
    assert_close(price(ROUND_TRIPS[round_trip](network, tmp_path)), [55])


@pytest.mark.parametrize(
    "files",
    [
        {"markets": "market,period,intercept,slope\nM,a,100,1\nM,b,50,1\n"},
        {"plants": "plant,firm,Period\nP,A,a\n", "periods": "period\na\n"},
    ],
)
def test_a_period_column_points_to_the_periods_table(files, case):
    with pytest.raises(ncc.InputError, match=r"column [Pp]eriod: .*periods table") as caught:
        case(**files)
    assert len(caught.value.faults) == 1


def test_a_period_in_an_index_or_a_keyword_points_there_too():
    markets = pd.DataFrame({"period": ["a", "b"], "market": "M", "intercept": 9, "slope": 1})
    with pytest.raises(ncc.InputError, match="periods table"):
        ncc.Network.from_tables(markets.set_index(["period", "market"]), {"firm": ["A"]})
    with pytest.raises(ncc.InputError, match="periods table"):
        duopoly().add_market("M", ncc.LinearPrice(9, 1), period="b")


@pytest.mark.slow
def test_the_lowest_format_is_written(case, tmp_path):
    networks = [case(2), duopoly().with_values("edges", minimum=1), duopoly().with_periods(DAY), duopoly()]
    for number, (network, expected) in enumerate(zip(networks, (1, 2, 2, 1))):
        ncc.write_case(network, tmp_path / "written", overwrite=True)
        assert format_in(tmp_path / "written") == expected
        assert (tmp_path / "written" / "periods.csv").exists() == (number == 2)
        ncc.write_results(ncc.solve(network), tmp_path / "results.json")
        assert json.loads((tmp_path / "results.json").read_text())["format"] == 1 + (number == 2)
        ncc.sweep(network, pd.DataFrame({"firms.A.capacity": [9]}), out=(out := tmp_path / str(number)))
        assert json.loads((out / "journal.jsonl").read_text().split("\n")[0])["format"] == expected


def test_the_users_own_periods_file_is_never_lost(tmp_path):
    timed = duopoly().with_periods(DAY)
    writers = {
        "case": lambda network, path: ncc.write_case(network, path, overwrite=True),
        "results": lambda network, path: ncc.write_results(ncc.solve(network), path),
    }
    for name, write in writers.items():
        folder = write_files(tmp_path / name, periods="period\nmine\n")
        for _ in range(2):
            write(duopoly(), folder)
        with pytest.raises(ncc.InputError, match=r"periods\.csv is not part of"):
            write(timed, folder)
        assert (folder / "periods.csv").read_text() == "period\nmine\n"
    assert list(ncc.read_results(tmp_path / "results").tables) == ["markets", "firms", "edges"]
    assert_close(price(ncc.read_case(tmp_path / "case")), [130 / 3])


def test_sheets_are_gated_as_files_are(tmp_path):
    sheets = {
        "markets": [["market", "intercept", "slope"], ["M", 100, 1]],
        "firms": [["firm"], ["A"]],
        "periods": [["period"], ["a"], ["b"]],
    }
    for declared, count in ((1, 1), (2, 2)):
        book = save_workbook(
            tmp_path / "case.xlsx", **sheets, settings=[["key", "value"], ["format", declared]]
        )
        assert len(price(ncc.read_case(book))) == count
