"""Outside solvers, run for real."""

import os
import shutil
import sysconfig

import pyomo.environ as pyo
import pytest
from random_games import family
from reference_cases import CASES
from support import assert_close, duopoly, market, python

import nccmodel as ncc

QUADRATIC = ["gurobi_direct", "cplex_direct", "xpress_direct", "highs"]
NONLINEAR = ["cyipopt", "pounce"]
LINEAR_CASES = [
    case for case in CASES.values() if "potential" in case.methods and "periods" not in case.tables
]
PACKAGES = {
    "gurobi": "gurobipy",
    "cplex": "cplex",
    "xpress": "xpress",
    "cyipopt": "cyipopt",
    "pounce": "pounce",
}


def marked(solver, *values):
    """The parameters of a test that needs this solver's package."""
    package = PACKAGES.get(str(solver).partition("_")[0])
    return pytest.param(solver, *values, marks=[pytest.mark.outside_solver(package)] if package else [])


def solve_with(solver, network, *arguments, **options):
    try:
        return ncc.solve(network, *arguments, solver=solver, **options)
    except ncc.SolverError as error:
        if error.reason == "unlicensed":
            pytest.skip(f"the licence of {solver} is missing or has expired: {error}")
        raise


@pytest.mark.slow
@pytest.mark.parametrize("solver", list(map(marked, QUADRATIC + NONLINEAR)))
@pytest.mark.parametrize("case", LINEAR_CASES, ids=lambda case: case.name)
def test_reference_cases(case, solver, pounce_binary):
    network = case.network()
    beyond_quadratic = any(
        {"power", "scarcity_cost"} & set(table.columns) for table in network.to_tables().values()
    )
    if beyond_quadratic and solver in QUADRATIC:
        with pytest.raises(ncc.SolverError, match="more than quadratic"):
            solve_with(solver, network)
        return
    for method in ["potential"] + ["complementarity"] * (solver in NONLINEAR):
        case.assert_solved_by(solve_with(solver, network, method))


@pytest.mark.slow
@pytest.mark.parametrize(
    "solver", list(map(marked, [*QUADRATIC, *NONLINEAR, "gurobi", "cplex", "xpress", "gurobi_persistent"]))
)
def test_small_slope_with_a_time_limit(solver):
    result = solve_with(solver, market(ncc.LinearPrice(100, 1e-7), 10, 20, 90), time_limit=60)
    assert result.solver == solver
    assert_close(result.firms["quantity"], [1e9 / 3, 7e8 / 3, 0])


@pytest.mark.outside_solver("pyscipopt")
def test_scip_takes_curved_prices_and_power_costs():
    result = ncc.solve(ncc.example("five-firms"), solver="scip", time_limit=100)
    # Murphy, Sherali and Soyster's market.
    assert_close(result.firms["quantity"], [36.9325, 41.8181, 43.7066, 42.6592, 39.1790], 1e-5)


def test_a_second_run_of_ipopt_reuses_the_model(monkeypatch):
    from nccmodel.drivers import run_solver, solver_kinds

    translations, translate = [], run_solver.translate
    monkeypatch.setattr(run_solver, "translate", lambda *given: translations.append(1) or translate(*given))
    monkeypatch.setitem(solver_kinds.IN_PROCESS_IPOPT.defaults, "max_iter", 0)
    monkeypatch.setitem(solver_kinds.IPOPT_SLOW_AND_SURE, "max_iter", 100)
    result = ncc.solve(duopoly(), "potential")
    assert "ran again" in result.notes[0] and len(translations) == 1
    assert_close(result.firms["quantity"], [100 / 3, 70 / 3])


@pytest.mark.outside_solver("cplex")
def test_solver_objects_are_used_and_left_alone():
    from pyomo.contrib.solver.common.factory import SolverFactory as Modern

    legacy = pyo.SolverFactory("cplex_direct")
    for solver in (
        pyo.SolverFactory("highs"),
        Modern("highs"),
        pyo.SolverFactory(ncc.EMBEDDED_IPOPT),
        legacy,
    ):
        assert_close(solve_with(solver, duopoly(), time_limit=60).firms["quantity"], [100 / 3, 70 / 3])
    assert not legacy.options


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        (None, {"max_iter": 1}),
        marked("cyipopt", {"max_iter": 1}),
        marked("pounce", {"max_iter": 1}),
        marked("gurobi_direct", {"BarIterLimit": 0, "Method": 2}),
    ],
)
def test_finishing_steps_do_not_hide_a_failed_solve(solver, options):
    with pytest.raises(ncc.NoEquilibriumError, match="firm '.+' in market") as caught:
        solve_with(
            solver, ncc.Network.from_tables(**family("dense", 90)), "potential", solver_options=options
        )
    assert caught.value.last_point.status == "not_equilibrium"
    assert "NOT an equilibrium" in repr(caught.value.last_point)


def test_tee_and_bad_options(capfd):
    ncc.solve(duopoly(), "potential")
    assert capfd.readouterr().out == ""
    assert "Newton step" in ncc.solve(duopoly(), "potential", tee=True).notes[0]
    assert "EXIT: Optimal" in capfd.readouterr().out
    with pytest.raises(ncc.SolverError, match="no_such_option"):
        ncc.solve(duopoly(), solver_options={"no_such_option": 1})
    with pytest.raises(ncc.MethodError, match="no outside solver"):
        ncc.solve(duopoly(), "newton", solver="ipopt")


def trouble(solver, network=None, method="auto"):
    with pytest.raises(ncc.SolverError) as caught:
        solve_with(solver, network or duopoly(), method)
    return caught.value.reason, str(caught.value)


def test_a_missing_solver():
    assert trouble("no_such_solver")[0] == "missing"
    assert trouble(pyo.SolverFactory("no_such_solver"))[0] == "missing"
    assert "not installed" in trouble("no_such_solver")[1]


@pytest.mark.slow
@pytest.mark.parametrize("solver", list(map(marked, QUADRATIC[:3])))
def test_a_size_limited_edition(solver):
    reason, message = trouble(solver, ncc.Network.from_tables(**family("local", 6000)))
    assert (reason, "size limit" in message) == ("size_limit", True)


@pytest.mark.parametrize(("solver", "method"), [("highs", "complementarity"), ("appsi_highs", "potential")])
def test_an_unfit_solver(solver, method):
    reason, message = trouble(solver, method=method)
    assert (reason, "cannot take this model" in message) == ("unfit", True)


@pytest.mark.slow
@pytest.mark.outside_solver("gurobipy")
def test_a_broken_licence(tmp_path, monkeypatch):
    (tmp_path / "gurobi.lic").write_text("TYPE=NODE\nVERSION=1\nEXPIRATION=2001-01-01\nKEY=NONE\n")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    for solver in ("gurobi_direct", "gurobi"):
        run = python("-m", "nccmodel", "solve", "paper-1", "--solver", solver)
        assert (run.returncode, "no valid licence" in run.stderr) == (2, True), run.stderr


@pytest.mark.slow
@pytest.mark.outside_solver("pounce")
@pytest.mark.skipif(os.name == "nt", reason="links an executable under another name")
@pytest.mark.parametrize("place", ["PATH", "IDAES_DATA"])
def test_ipopt_prefers_an_executable(place, tmp_path, monkeypatch):
    pounce = shutil.which("pounce", path=sysconfig.get_path("scripts"))
    monkeypatch.setenv("PATH", str(tmp_path / "nothing"))
    monkeypatch.setenv("IDAES_DATA", str(tmp_path / "nothing"))
    assert ncc.solve(duopoly(), solver="ipopt").solver == "ipopt (embedded)"
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "ipopt").symlink_to(pounce)  # it speaks Ipopt's protocol and options
    monkeypatch.setenv(place, str(tmp_path / "bin" if place == "PATH" else tmp_path))
    assert str(tmp_path) in ncc.solve(duopoly(), solver="ipopt").solver
