"""Input as people type it, and what they are told about the parts that were not used."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest
from sample_files import MARKETS, save_workbook
from support import assert_close, write_files

import nccmodel as ncc

FIRMS = "firm,linear_cost\nA,10\nB,20\n"
MARKET_ROWS = [["market", "intercept", "slope"], ["M", 100, 1]]


@pytest.fixture
def case(tmp_path):
    return lambda **files: ncc.read_case(
        write_files(tmp_path, **{"markets": MARKETS, "firms": FIRMS} | files)
    )


def notes(network):
    return ncc.solve(network, "path_following").notes


def column(network, name, table="firms"):
    return network.to_tables()[table][name].tolist()


@pytest.mark.parametrize(
    ("header", "meant"),
    [
        ("Technical capacity", "capacity"),
        ("Production cost", "linear_cost"),
        ("Market power", "conduct"),
        ("Kapazität", "capacity"),
        ("built", None),
    ],
)
def test_unused_numbers_are_named_with_their_likely_meaning(header, meant, case):
    network = case(firms=f"firm,{header},note_year,owner\nA,5,1990,us\nB,n/a,1991,them\n")
    (note,) = notes(network)
    assert note.startswith(f"Not used: column {header!r} of firms.csv")
    assert (f"means {meant!r}" in note) if meant else ("means" not in note)
    assert notes(network.with_values("firms", conduct=0.5).without(firms="B")) == [note]


def test_unused_keywords_are_named():
    network = ncc.Network()
    network.add_market("M", ncc.LinearPrice(100, 1), population=5)
    network.add_firm("A")
    network.add_edge("A", "M")
    assert "Not used: column 'population' of markets" in notes(network)[0]


def test_unused_files_and_sheets_are_named(case, tmp_path):
    quiet = {"note_prices": "a\n1\n", "README": "hello", "runs": "scenario,firms.A.capacity\nlow,1\n"}
    found = notes(case(**quiet, **{"power plants": "plant,firm\nP,A\n", "weather": "day,wind\n1,5\n"}))
    assert [note.partition(". ")[0] for note in found] == [
        "Not used: file 'power plants.csv'",
        "Not used: file 'weather.csv'",
    ]
    assert "'plants.csv'" in found[0]
    sheets = {"markets": MARKET_ROWS, "firms": [["firm"], ["A"]], "notes": [[1]], "routes": [["firm"], ["A"]]}
    (note,) = notes(ncc.read_case(save_workbook(tmp_path / "case.xlsx", **sheets)))
    assert note.startswith("Not used: sheet 'Routes'")


@pytest.mark.parametrize(
    "head",
    [
        "Firm,Capacity (MW),Linear cost [€/MWh]",
        "firm,capacity_MW,linear cost in €/MWh",
        "firm,capacity,linear_cost\n,MW,€/MWh",
        "firm,capacity (MW),linear_cost\nunit,[MW],(€/MWh)",
    ],
)
def test_units_in_headers_or_below_them(head, case):
    network = case(firms=f"{head}\nA,5,10\nB,50,20\n", settings="key,value\nprice_unit,EUR per MWh\n")
    assert (column(network, "capacity"), column(network, "linear_cost")) == ([5, 50], [10, 20])
    assert column(network, "value", "settings") == ["EUR per MWh", "MW"]
    assert notes(network) == []


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (
            {"firms": "firm,capacity (GW)\nA,5\n", "settings": "key,value\nquantity_unit,MW\n"},
            "Units conflict: MW .* GW",
        ),
        (
            {"firms": "firm,linear_cost\nA,$5\n", "markets": "market,intercept (€/t),slope\nM,100,1\n"},
            "Units conflict",
        ),
        ({"firms": "firm,capacity (GW)\n,MW\nA,5\n"}, "GW or MW"),
        ({"firms": "firm,capacity (thousands)\nA,5\n"}, "marked 'thousands'"),
        ({"firms": "firm,capacity,capacity (2030)\nA,5,9\n"}, "Not used: column 'capacity .2030.'"),
        ({"firms": "firm,conduct\nA,60\n"}, "conduct of 'A' in firms is 60.*write 0.6"),
        ({"firms": "firm,capacity,linear_cost\nA,50,10\nB,40,20\nYekun,90,\n"}, "'Yekun', is the sum"),
        ({"firms": FIRMS + "All figures are made up,\n"}, "nothing but a name"),
        ({"firms": "firm,linear_cost\nA,10\nImporters,\nB,20\n"}, "'Importers' has nothing but a name"),
        ({"firms": "firm,conduct\nA,1\nB,\n\nAssumptions\nrate,0.9\n"}, "row 'Assumptions' has nothing"),
        ({"firms": "firm,minimum\nA,5\n"}, "Not used: column 'minimum'.* only in edges or plants"),
        ({"plants": "plant,firm\n"}, "plants.csv has a header but no rows"),
    ],
)
def test_doubts_become_notes(files, words, case):
    assert pd.Series(notes(case(**files)), dtype=object).str.contains(words).sum() == 1


@pytest.mark.parametrize(
    "firms",
    [
        "firm,linear_cost\nA,10\nB,20\nC,30\n",
        "firm,capacity\nA,10\nB,\nC,\n",
        "firm,capacity,linear_cost\nShell,10,1\nEni,20,5\nTotal,35,9\n",
        "firm,capacity,linear_cost\nShell,10,1\nEni,20,5\nBP,30,9\n",
    ],
)
def test_ordinary_last_rows_are_not_questioned(firms, case):
    assert notes(case(firms=firms)) == []


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("conduct", ["60%", "7 %", "0.5"], [0.6, 0.07, 0.5]),
        ("conduct (%)", ["60", "50%", "1"], [0.6, 0.5, 0.01]),
        ("linear_cost", ["€9.00", "-€1.5", "3 EUR", "(2.50 €)", "€ 1,234.50"], [9, -1.5, 3, -2.5, 1234.5]),
        ("capacity", ["1,234", "1,234,567"], [1234, 1234567]),
        ("capacity", ["1.234", "1.234.567"], [1234, 1234567]),
        ("capacity", ["1,234", "0.5"], [1234, 0.5]),
        ("capacity", ["1,234", "0,5"], [1.234, 0.5]),
        ("capacity", ["1,200", "950"], [1200, 950]),
        ("capacity", ["1\u202f234", "5 MW", "\uff11\uff12"], [1234, 5, 12]),
    ],
)
def test_numbers_as_typed(header, cells, expected, case):
    rows = "".join(f'F{k},"{cell}"\n' for k, cell in enumerate(cells))
    assert column(case(firms=f"firm,{header}\n{rows}"), header.split()[0]) == expected


@pytest.mark.parametrize(
    ("firms", "message"),
    [
        ("firm,capacity\nA,60%\n", "is no share"),
        ("firm,capacity\nA,500 MW\nB,1 GW\n", "'1 GW' is not in MW"),
        ("firm,capacity\nA,5k\n", "not a number"),
        ('firm,capacity\nA,"1,234"\nB,12\n', "ambiguous"),
        ("firm,capacity (MW),capacity (GW)\nA,1,1\n", "appears twice"),
        (
            "firm;linear_cost;capacity\nA;10;50,5\nB;20;40\nSumme;;90,5\n",
            "'Summe' looks like a row of totals",
        ),
    ],
)
def test_numbers_in_doubt_are_refused(firms, message, case):
    with pytest.raises(ncc.InputError, match=message):
        case(firms=firms)


def test_a_percentage_shown_by_a_workbook_is_not_divided_again(tmp_path):
    firms = [["firm", "Conduct (%)"], ["A", 0.6], ["B", 50]]
    book = openpyxl.load_workbook(save_workbook(tmp_path / "case.xlsx", markets=MARKET_ROWS, firms=firms))
    book["Firms"]["B2"].number_format = "0%"
    book.save(tmp_path / "case.xlsx")
    assert column(ncc.read_case(tmp_path / "case.xlsx"), "conduct") == [0.6, 0.5]


def test_names_that_look_alike_are_one_name(case):
    firms = "firm\nGaz\u00a0Sud\nGaz\u00a0Nord\n"
    network = case(firms=firms, edges="firm,market\nGaz Sud,M\nGaz\u00a0Nord,M\u200b\n")
    assert column(network, "firm") == column(network, "firm", "edges") == ["Gaz Sud", "Gaz\u00a0Nord"]


def test_dates_and_times_as_names(tmp_path):
    days = [datetime.datetime(2025, 1, day) for day in (1, 2)]
    sheets = {
        "markets": [MARKET_ROWS[0], *([day, 100, 1] for day in days)],
        "firms": [["firm"], [datetime.time(6, 30)]],
        "edges": [["firm", "market"], ["06:30", days[1]]],
    }
    result = ncc.solve(ncc.read_case(save_workbook(tmp_path / "case.xlsx", **sheets)))
    assert result.markets["quantity"].to_dict() == {"2025-01-01": 0, "2025-01-02": 50}


def test_strict_open_xml(tmp_path):
    save_workbook(tmp_path / "usual.xlsx", markets=MARKET_ROWS, firms=[["firm"], ["A"]])
    with (
        zipfile.ZipFile(tmp_path / "usual.xlsx") as usual,
        zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict,
    ):
        for name in usual.namelist():
            text = usual.read(name).decode()
            for part in ("spreadsheetml", "officeDocument", "drawingml"):
                text = text.replace(f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}")
            strict.writestr(name, text.replace("<workbook ", '<workbook conformance="strict" '))
    assert_close(ncc.solve(ncc.read_case(tmp_path / "strict.xlsx")).markets["price"], [50])


GRID = {
    "markets": MARKETS + "North,80,1\n",
    "plants": "plant,firm,node\nP,A,North\nQ,B,North\n",
    "lines": "line,from,to\nL,M,North\n",
    "firms": "firm\nA\nB\n",
    "edges": "firm,market\nA,M\nA,North\nB,North\n",
}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"markets": "market,intercept,slop\nM,100,1\nNorth,80,1\n"}, "did you mean 'slope'"),
        ({"markets": MARKETS + ",80,1\n"}, "is blank"),
        ({"markets": "market,intercept,slope\n"}, "there are no markets"),
        ({"firms": "company\nA\nB\n"}, "is missing"),
        (
            {
                "firms": "firm\nA\nB\nAcme\n",
                "edges": "firm,market\nAcme,M\n",
                "plants": "plant,firm,node\nP,Acne,M\n",
            },
            "'Acne' is not in",
        ),
        ({"plants": ""}, "is empty"),
        ({"plants": "plant,firm,node\nP,A,Nord\nQ,B,Nord\n"}, "also in plants.csv, row 3"),
        ({"plants": "plant,firm,node,capacity\nP,A,M,1\nQ,B,M,2\nGesamt,,,3\n"}, "row of totals"),
    ],
)
def test_a_cause_is_reported_once(files, cause, case):
    with pytest.raises(ncc.InputError, match=cause) as caught:
        case(**GRID | files)
    assert len(caught.value.faults) == 1


def test_true_is_not_taken_for_one():
    firms = pd.DataFrame({"firm": ["A", "B"], "conduct": pd.Series([True, 1], dtype=object)})
    with pytest.raises(ncc.InputError) as caught:
        ncc.Network.from_tables({"market": ["M"], "intercept": [100], "slope": [1]}, firms)
    assert [fault.name for fault in caught.value.faults] == ["A"]
