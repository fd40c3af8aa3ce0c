"""CasADi's wheel links METIS 4, whose licence companies cannot accept, so MUMPS must order by itself."""

import re

import casadi
import pytest
from support import ROOT, duopoly

import nccmodel as ncc
from nccmodel.drivers.casadi_maths import run_ipopt

AMF, METIS = "2", "5"


def logged(path):
    return {"output_file": str(path), "file_print_level": 6}


def orderings(path):
    return set(re.findall(r"MUMPS used .* pivot_order (\d)", path.read_text()))


def test_a_problem_that_mumps_would_give_to_metis_is_ordered_without_it(tmp_path, monkeypatch):
    x = casadi.MX.sym("x", 12_000)  # MUMPS chooses METIS above 10,000 rows
    nlp, log = {"x": x, "f": casadi.sumsqr(x - 1) + casadi.sumsqr(casadi.diff(x))}, tmp_path / "log"
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text(f"mumps_pivot_order {METIS}\nlinear_solver spral\n")
    assert run_ipopt(nlp, logged(log) | {"print_level": 0})(x0=0)[1] == "Solve_Succeeded"
    assert orderings(log) == {AMF}


@pytest.mark.parametrize("method", ["potential", "complementarity"])
def test_another_ordering_of_its_own_may_be_chosen(method, tmp_path):
    ncc.solve(duopoly(), method, solver_options=logged(tmp_path / "log") | {"mumps_pivot_order": 6})
    assert orderings(tmp_path / "log") == {"6"}


@pytest.mark.parametrize(
    "options",
    [
        *({"mumps_pivot_order": order} for order in (1, 3, 4, 5, 7)),
        {"resto.MUMPS_pivot_order": 5},
        {"linear_solver": "SPRAL"},
    ],
    ids=str,
)
def test_options_that_could_reach_metis_are_refused(options):
    with pytest.raises(ncc.SolverError, match="METIS") as caught:
        ncc.solve(duopoly(), "potential", solver_options=options)
    assert caught.value.reason == "unlicensed"


def test_casadis_solvers_are_started_in_one_place():
    files = [*(ROOT / "nccmodel").rglob("*.py"), *(ROOT / "scripts").rglob("*.py")]
    starts = re.compile(r"\b(nlpsol|qpsol|conic|Opti|Linsol)\(")
    assert [file.name for file in files if starts.search(file.read_text("utf-8"))] == ["casadi_maths.py"]
