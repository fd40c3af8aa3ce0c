import json

import pytest
from sample_files import AWKWARD
from support import ROOT, assert_close, assert_same_tables, duopoly, market

import nccmodel as ncc

NAMES = ["results", "results.xlsx", "results.json"]
STORED = ROOT / "tests" / "stored" / "format-1"


def awkward_result():
    network = market(ncc.IsoelasticPrice(10, 1, 0.5), 1)
    network.add_market("empty", ncc.IsoelasticPrice(1, 1, 2))
    for firm in AWKWARD:
        network.add_firm(firm, ncc.Cost(linear=1), fuel=firm)
        network.add_edge(firm, "M")
    return ncc.solve(network)


RESULTS = {
    "awkward": awkward_result,
    "pipelines": lambda: ncc.solve(ncc.example("europe-gas")),
    "merged": lambda: ncc.solve(ncc.example("three-bus").with_merger(["A", "B"])),
    "whole units": lambda: ncc.solve(market(ncc.LinearPrice(1.2e15, 1), 1, 2), integer=True),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", RESULTS)
def test_results_come_back_whole(kind, name, tmp_path):
    result = RESULTS[kind]()
    ncc.write_results(result, tmp_path / name)
    again = ncc.read_results(tmp_path / name)
    assert_same_tables(again.tables, result.tables)
    for field in (
        "status",
        "method",
        "solver",
        "residual",
        "iterations",
        "welfare",
        "operator_rent",
        "notes",
        "timings",
    ):
        assert getattr(again, field) == getattr(result, field)
    assert again.trace.shape == result.trace.shape
    if kind != "whole units":
        assert_close(
            ncc.solve(result.network, "path_following", start=again).markets["quantity"],
            result.markets["quantity"],
        )


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_results_replace_results_but_never_a_case(name, tmp_path):
    ncc.write_case(duopoly(), tmp_path / name)
    with pytest.raises(ncc.InputError, match="overwritten"):
        ncc.write_results(ncc.solve(duopoly()), tmp_path / name)
    results = tmp_path / name.replace("case", "results")
    for network in (ncc.example("three-bus"), ncc.read_case(tmp_path / name)):
        ncc.write_results(ncc.solve(network), results)
    assert list(ncc.read_results(results).tables) == ["markets", "firms", "edges"]
    with pytest.raises(ncc.InputError, match="holds results"):
        ncc.read_case(results)
    with pytest.raises(ncc.InputError, match="read_case"):
        ncc.read_results(tmp_path / name)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "results.json").write_text(json.dumps({"format": 4}))
    with pytest.raises(ncc.InputError, match="upgrade"):
        ncc.read_results(tmp_path / "results.json")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("case", ["case", "case.xlsx"])
def test_files_stored_in_format_1_still_open(case, name):
    stored, fresh = ncc.read_results(STORED / name), ncc.solve(ncc.read_case(STORED / case))
    assert list(stored.firms.index) == list(fresh.firms.index) == ["A", "=B"]
    assert list(stored.plants["fuel"]) == list(fresh.plants["fuel"]) == ["coal", "gas"]
    for table in stored.tables:
        numbers = stored.tables[table].select_dtypes("number")
        assert_close(fresh.tables[table][numbers.columns], numbers)


def test_a_sweep_stored_in_format_1_still_resumes(tmp_path, monkeypatch):
    (tmp_path / "journal.jsonl").write_bytes((STORED / "journal.jsonl").read_bytes())
    monkeypatch.setattr("nccmodel.studies.scenarios.solve", None)
    result = ncc.sweep(ncc.read_case(STORED / "case"), STORED / "scenarios.csv", out=tmp_path, progress=False)
    assert list(result.scenarios["status"]) == ["equilibrium"] * 2


def test_names_stay_text_in_a_notebook():
    network = duopoly()
    network.add_firm("<script>alert(1)</script>")
    assert "<script>" not in ncc.solve(network)._repr_html_()
