"""A part is one file and one line in a list. This file is such a part, and all generic code must take it."""

import re

import pytest
from support import GENERAL_METHODS, ROOT, assert_close, write_files

import nccmodel as ncc
from nccmodel import parts
from nccmodel.parts.part import Part
from nccmodel.tables.result_tables import ResultTable
from nccmodel.tables.schema import COSTS_AND_CAPACITY, Number, Schema


class Terminals(Part):
    """A firm lands cargo, up to a capacity:  delivered = (1 - boil_off) x cargo."""

    name = "terminals"
    results = {"terminals": ResultTable(("terminal",), {"cargo": "quantity", "capacity_rent": "price"})}
    weighed = expanded = "cargo"

    def schemas(self, parts):
        numbers = COSTS_AND_CAPACITY | {"boil_off": Number(least=0, most=1, remedy="give a share")}
        refers = {"firm": "firms", "node": "nodes"}
        return {"terminals": Schema(("terminal",), ("terminal", "firm"), ("node",), numbers, refers=refers)}

    def suppliers(self, game):
        return game.at("terminals", "firm")

    def declare(self, game, layout):
        every, firm = layout.every("terminals"), self.suppliers(game)
        cargo = layout.variables(
            "cargo", every, upper=layout.capacity("terminals"), table="terminals", firm=firm
        )
        delivered = layout.variables("delivered", every, firm=firm)
        rows = layout.equations("landing", every, multiplier="landed_value", firm=firm)
        layout.put(rows, cargo, 1.0 - layout.input("terminals", "boil_off"))
        layout.add_total(rows, delivered)
        layout.inject(delivered, firm, game.at("terminals", "node"))

    def result(self, name, accounts):
        cargo = accounts.problem["cargo"]
        columns = {"cargo": accounts.x[cargo], "capacity_rent": accounts.rents[cargo]}
        return accounts.frame(name, "terminals", columns, "terminals")


@pytest.fixture
def case(tmp_path):
    """A delivers 20 at most. B, whose gas costs 16 / 0.8, then sells 30, and the price is 50."""
    parts.PARTS.append(Terminals())
    parts.index_parts()
    yield write_files(
        tmp_path / "case",
        markets="market,intercept,slope\ntown,100,1\n",
        firms="firm\nA\nB\n",
        nodes="node\nport\n",
        pipelines="pipeline,from,to\nmain,port,town\n",
        terminals="terminal,firm,node,capacity,linear_cost,boil_off\nTA,A,port,25,8,0.2\nTB,B,port,,16,0.2\n",
    )
    parts.PARTS.pop()
    parts.index_parts()


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_it_is_read_solved_and_verified(case, method):
    result = ncc.solve(ncc.read_case(case), method)
    assert_close(result.markets["price"], [50])
    assert_close(result.tables["terminals"], [[25, 0.8 * (50 - 20) - 8], [37.5, 0]])
    assert_close(result.firms["profit"], [800, 900])
    assert result.verify()
    assert_close(ncc.sensitivity(result, "terminals.TA.boil_off").markets["price"], [12.5])


@pytest.mark.slow
def test_it_is_checked_stored_and_reported(case, tmp_path):
    network = ncc.read_case(case)
    with pytest.raises(ncc.InputError, match="terminals, row 1 .TA., column boil_off: 2 is too large"):
        network.with_values("terminals", "TA", boil_off=2)
    assert list(network.without(firms="A").terminals.index) == ["TB"]
    ncc.write_case(network, tmp_path / "case.xlsx")
    result = ncc.solve(ncc.read_case(tmp_path / "case.xlsx"))
    ncc.write_results(result, tmp_path / "results.json")
    assert_close(ncc.read_results(tmp_path / "results.json").tables["terminals"]["cargo"], [25, 37.5])
    ncc.write_report(result, tmp_path / "report.html")
    assert re.search("Terminals.*TB.*37.5", (tmp_path / "report.html").read_text(encoding="utf-8"), re.DOTALL)
    assert "Terminals" in repr(result)


def test_it_has_periods_and_expansions_without_knowing_of_them(case):
    write_files(
        case,
        periods="period,terminals.TA.capacity\nfirst,\nsecond,0\n",
        expansions="expansion,terminal,period,linear_cost\nberth,TA,second,16\n",
    )
    result = ncc.solve(ncc.read_case(case))
    assert_close(result.expansions["quantity"], [25])  # at which its rent is 16, as in the first period
    assert_close(result.markets["price"], [50, 50])


def test_generic_code_does_not_know_pipelines():
    files = [
        path
        for path in (ROOT / "nccmodel").rglob("*.py")
        if "pipeline" in path.read_text(encoding="utf-8").lower()
    ]
    assert len(files) <= 6, files
