"""Cases as people save them."""

import csv
import datetime
import io
import re

import openpyxl
import pandas as pd
import pytest
from games import rich_network
from random_games import family, hard_game, physical_game
from sample_files import AWKWARD, MARKETS, save_workbook
from support import assert_close, assert_same_tables, duopoly, market, write_files

import nccmodel as ncc


def as_text(rows, separator=",", ending="\n", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=ending, **options).writerows(rows)
    return text.getvalue()


def commas(rows):
    return [
        [cell.replace(".", ",") if re.fullmatch(r"-?\d+\.\d+(e-?\d+)?", cell) else cell for cell in row]
        for row in rows
    ]


def no_capacity_as_inf(rows):
    return [
        [cell or ("Inf" if name == "capacity" else "") for name, cell in zip(rows[0], row)] for row in rows
    ]


LAYOUTS = {
    "header case": lambda rows: [[f" {name.replace('_', ' ').title()} " for name in rows[0]], *rows[1:]],
    "title": lambda rows: [["Our study, 2024"], [], *rows],
    "empty rows": lambda rows: [[], rows[0], [""] * len(rows[0]), *rows[1:], [], ["", ""]],
    "empty columns": lambda rows: [["", row[0], "", *row[1:], ""] for row in rows],
    "reordered": lambda rows: [row[::-1] for row in rows],
    "padded": lambda rows: [[f" {cell} " for cell in row] for row in rows],
    "index": lambda rows: [[str(k - 1) if k else "", *row] for k, row in enumerate(rows)],
    "inf": no_capacity_as_inf,
}


SAVINGS = {
    **{name: lambda rows, change=change: as_text(change(rows)).encode() for name, change in LAYOUTS.items()},
    **{
        name: lambda rows, name=name: as_text(rows, ending="\r\n").encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    },
    "semicolons": lambda rows: as_text(commas(rows), ";").encode(),
    "declared semicolons": lambda rows: ("sep=;\n" + as_text(rows, ";")).encode(),
    "tabs": lambda rows: as_text(rows, "\t").encode("utf-16"),
    "old mac": lambda rows: as_text(rows, ending="\r", quoting=csv.QUOTE_ALL).encode(),
}


@pytest.fixture(params=["core", "grid"])
def clean(request, tmp_path):
    tables = hard_game("curves", 1, 6) if request.param == "core" else physical_game("arbitrage", 2)
    for table in tables.values():
        if "firm" in table:
            table["firm"] = table["firm"].replace({"F0": "Zürich", "F1": "NA"})
    ncc.write_case(ncc.Network.from_tables(**tables), tmp_path / "clean")
    grids = {
        file.stem: list(csv.reader(file.read_text("utf-8-sig").splitlines()))
        for file in (tmp_path / "clean").iterdir()
    }
    return grids, ncc.solve(ncc.read_case(tmp_path / "clean"), "path_following")


def assert_same_answer(path, expected):
    result = ncc.solve(ncc.read_case(path), "path_following")
    assert result.edges.index.equals(expected.edges.index)
    assert_close(result.edges["quantity"], expected.edges["quantity"], 1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("saving", SAVINGS)
def test_csv_variants_give_the_same_answer(clean, saving, tmp_path):
    grids, expected = clean
    (folder := tmp_path / "saved").mkdir()
    for name, rows in grids.items():
        (folder / f"{name.replace('_', ' ').title()}.CSV").write_bytes(SAVINGS[saving](rows))
    assert_same_answer(folder, expected)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_workbook_variants_give_the_same_answer(clean, layout, tmp_path):
    def as_excel(cell):
        return float(cell) if re.fullmatch(r"-?\d+(\.\d+)?", cell) and cell[0] != "0" else cell or None

    grids, expected = clean
    sheets = {
        name: [list(map(as_excel, row)) for row in LAYOUTS[layout](rows)] for name, rows in grids.items()
    }
    if layout == "index":
        sheets = {
            name: [[k or None, *row[1:]] for k, row in enumerate(rows)] for name, rows in sheets.items()
        }
    assert_same_answer(save_workbook(tmp_path / "case.xlsx", **sheets), expected)


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_round_trip_with_awkward_names_functions_and_notes(name, tmp_path):
    network = rich_network()
    for k, firm in enumerate(AWKWARD):
        network.add_firm(firm, ncc.Cost(linear=0.1 + 0.2 * k), fuel=firm, built=1990.5)
        network.add_edge(firm, "north")
    ncc.write_case(network, tmp_path / name)
    again = ncc.read_case(tmp_path / name)
    assert_same_tables(
        *({k: t for k, t in n.to_tables().items() if k != "settings"} for n in (again, network))
    )
    result = ncc.solve(again)
    assert list(result.firms.index[2:]) == list(result.firms["fuel"][2:]) == AWKWARD
    if name == "case":
        cells = [
            cell
            for row in csv.reader(io.StringIO((tmp_path / name / "firms.csv").read_text("utf-8-sig")))
            for cell in row
        ]
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    else:
        assert not [
            cell
            for row in openpyxl.load_workbook(tmp_path / name)["firms"]
            for cell in row
            if cell.data_type == "f"
        ]


@pytest.mark.slow
def test_large_files_take_the_fast_reader_with_the_same_results(tmp_path):
    tables = family("local", 20_000)
    for table in tables.values():
        table.replace({"F1": "=F", "F2": "NA", "M1": "007"}, inplace=True)
    ncc.write_case(network := ncc.Network.from_tables(**tables), tmp_path)
    pd.testing.assert_frame_equal(
        ncc.read_case(tmp_path).to_tables()["edges"], network.to_tables()["edges"], rtol=1e-12
    )
    lines = (tmp_path / "edges.csv").read_text().splitlines()
    for bad, message in (
        ("F0,M9,x", "'x' is not a number"),
        ("F0,M9,nan", "not a number"),
        ("F0,Z,1", "not in markets"),
        ("F0,M9,1,5", "no header"),
    ):
        (tmp_path / "edges.csv").write_text("\n".join(["Title", *lines[:500], "", bad, *lines[500:]]))
        with pytest.raises(ncc.InputError, match=f"edges.csv, row 503.*{message}"):
            ncc.read_case(tmp_path)


def test_a_number_in_excel_matches_the_same_name_as_text(tmp_path):
    sheets = {
        "markets": [["market", "intercept", "slope"], [1, 100, 1]],
        "firms": [["firm"], ["7"]],
        "edges": [["firm", "market"], [7.0, "1"]],
    }
    assert (
        ncc.solve(ncc.read_case(save_workbook(tmp_path / "case.xlsx", **sheets))).edges["quantity"]["7", "1"]
        == 50
    )


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=1+1", "no saved result"), ("#DIV/0!", "error"), (datetime.date(2024, 1, 4), "is a date")],
)
def test_unusable_workbook_cells(cell, message, tmp_path):
    sheets = {
        "markets": [["market", "intercept", "slope"], ["M", 100, 1]],
        "firms": [["firm", "capacity"], ["A", cell]],
    }
    with pytest.raises(ncc.InputError, match=f"sheet Firms, row 2, column capacity: .*{message}"):
        ncc.read_case(save_workbook(tmp_path / "case.xlsx", **sheets))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"firms": 'firm,capacity\nA,"1,234"\n'}, "'1,234' is ambiguous.*thousands or decimals"),
        ({"firms": "firm;capacity;linear_cost\nA;1.234;0,5\n"}, "'1.234' is ambiguous"),
        ({"firms": "firm,capacity\nA,1,5\n"}, "row 2: '5' stands in column 3"),
        ({"firms": "firm,capacity\nA,NaN\n"}, "'NaN' is not a number"),
        ({"firms": "firm,capcity\nA,1\n"}, "firms.csv, row 1, column capcity: .*did you mean 'capacity'"),
        ({"firms": "firm,capacity,Capacity\nA,1,2\n"}, "appears twice"),
        ({"firms": 'firm\n"A\nB\n'}, "unclosed quote"),
        ({"firms": "firm,capacity\nA,1\nB,2\nTotal,3\n"}, "row of totals"),
        ({"firms": "firm,capacity\nA,1\nSource: us,\n"}, "footnote"),
        ({"markets": MARKETS + "N,50,1\nTotal,150,2\n"}, "not a market"),
        ({"firms": ""}, "is empty"),
        ({"edge": "firm,market\nA,M\n"}, "edge.csv: .*did you mean 'edges.csv'"),
        ({"edges (1)": "firm,market\nA,M\n"}, "did you mean 'edges.csv'"),
        ({"settings": "key,value\nformat,4\n"}, "upgrade nccmodel"),
        ({"settings": "key,value\narbitrag,true\n"}, "did you mean 'arbitrage'"),
        ({"markets": "market,curve,formula\nM,formula,9^9^9^9\n"}, "row 2 .M., column formula: .*too large"),
    ],
)
def test_faults(files, message, tmp_path):
    with pytest.raises(ncc.InputError, match=message):
        ncc.read_case(write_files(tmp_path, **{"markets": MARKETS, "firms": "firm\nA\n"} | files))


def test_all_faults_are_reported_together(tmp_path):
    files = {
        "markets": "market,intercept,slope\nM,100,-1\nN,x,1\n",
        "firms": "firm,capacity\n\nA,-2\n",
        "edges": "firm,market\nB,M\n",
    }
    with pytest.raises(ncc.InputError) as caught:
        ncc.read_case(write_files(tmp_path, **files))
    places = {(fault.table, fault.row, fault.column) for fault in caught.value.faults}
    assert places == {
        ("markets.csv", 2, "slope"),
        ("markets.csv", 3, "intercept"),
        ("firms.csv", 3, "capacity"),
        ("edges.csv", 2, "firm"),
    }


def test_other_code_pages(tmp_path):
    case = write_files(tmp_path, markets=MARKETS, firms="firm\nČEZ\n".encode("cp1250"))
    assert ncc.read_case(case, encoding="cp1250").to_tables()["firms"]["firm"][0] == "ČEZ"
    with pytest.warns(UserWarning, match="Windows-1252"):
        ncc.read_case(case)


def test_overwriting_is_asked_for_drops_stale_tables_and_keeps_other_files(tmp_path):
    ncc.write_case(rich_network(), tmp_path / "case")
    (tmp_path / "case" / "README.md").write_text("mine")
    with pytest.raises(ncc.InputError, match="exists"):
        ncc.write_case(duopoly(), tmp_path / "case")
    ncc.write_case(duopoly(), tmp_path / "case", overwrite=True)
    assert "plants" not in ncc.read_case(tmp_path / "case").to_tables()
    assert (tmp_path / "case" / "README.md").read_text() == "mine"


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_a_write_that_fails_leaves_the_old_case(name, tmp_path, monkeypatch):
    ncc.write_case(duopoly(), tmp_path / name)

    def fail(_, path, *__, **___):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("nccmodel.io.cases.write_csv", fail)
    monkeypatch.setattr("nccmodel.io.cases.write_workbook", fail)
    with pytest.raises(ncc.InputError, match="No space"):
        ncc.write_case(market(ncc.LinearPrice(1, 1), 0), tmp_path / name, overwrite=True)
    assert [entry.name for entry in tmp_path.iterdir()] == [name]
    assert len(ncc.read_case(tmp_path / name).to_tables()["firms"]) == 2
