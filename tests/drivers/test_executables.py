"""How programs that read NL files fail, played by small scripts that speak their protocol."""

import ast
import os
import sys
import tempfile
from pathlib import Path

import pyomo.environ as pyo
import pytest
from support import duopoly

import nccmodel as ncc

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the scripts need a #! line")

SCRIPT = """#!{python} -S
import sys, time
if sys.argv[1] == "-v":
    sys.exit(print("AMPL/Path 4.7.03"))
options = dict(word.split("=", 1) for word in sys.argv[3:])
problem = open(sys.argv[1]).read()
open(sys.argv[0] + ".seen", "w").write(repr((options, problem)))
variables, rows = map(int, problem.splitlines()[1].split()[:2])

def end(message, code, log=""):
    if "logfile" in options:
        open(options["logfile"].strip('"'), "w").write(log)
    lines = [message, "", "Options", 3, 1, 1, 0, rows, 0, variables, variables, *[0.5] * variables]
    open(sys.argv[1][:-2] + "sol", "w").write("\\n".join(map(str, [*lines, f"objno 0 {{code}}", ""])))

{body}
"""
GIVES_UP = "end('Path 4.7.03: Not enough progress.\\n3 iterations.', 510, 'Major Iteration Log')"
REFUSES = "end('Path 4.7.03: Unexpected return code 12.', 500, {!r})"
DEMO = "Demo license: size restriction of 300 variables or 2000 nonzeros exceeded.\n"


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Writes an executable in a folder whose name would mislead, and keeps temporary files beside it."""
    folder = tmp_path / "highs and scip"
    (folder / "scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(folder / "scratch"))
    monkeypatch.setenv("PATH", str(folder))

    def write(body, name="pathampl"):
        (folder / name).write_text(SCRIPT.format(python=sys.executable, body=body))
        (folder / name).chmod(0o755)
        return folder / name

    yield write
    assert not list((folder / "scratch").iterdir())


def seen(file):
    return ast.literal_eval(Path(f"{file}.seen").read_text())


@pytest.mark.parametrize(
    "named",
    [
        lambda file: "path",
        lambda file: "pathampl",
        str,
        Path,
        lambda file: pyo.SolverFactory("asl:pathampl", executable=str(file)),
        lambda file: pyo.SolverFactory("path", executable=str(file)),
    ],
)
def test_path_by_any_name_gets_the_conditions_and_the_time_limit(named, program):
    file = program(GIVES_UP)
    with pytest.raises(
        ncc.NoEquilibriumError, match="'Path 4.7.03: Not enough progress. 3 iterations'"
    ) as error:
        ncc.solve(duopoly(), solver=named(file), time_limit=500)
    options, problem = seen(file)
    assert error.value.last_point.method == "complementarity"
    assert 400 < float(options["time_limit"]) < 500
    assert "\nO0" not in problem and "\n5 1 " in problem  # no objective, and complementarity rows


def test_path_is_refused_the_potential_and_is_recognised_under_another_name(program):
    with pytest.raises(ncc.SolverError, match="only method='complementarity'"):
        ncc.solve(duopoly(), "potential", solver=program(GIVES_UP))
    with pytest.raises(ncc.SolverError, match="is PATH"):
        ncc.solve(duopoly(), solver=program("end('Path 4.7.03: Solution found.', 0)", "mcp"))


@pytest.mark.parametrize(
    ("log", "reason", "words"),
    [
        (DEMO, "size_limit", "300 variables or 2000 nonzeros"),
        ("License: license expired on 31/12/2020.\n" + DEMO, "unlicensed", "expired on 31/12/2020"),
        ("", "size_limit", "licence check failed"),
    ],
)
def test_paths_licence_refusals(log, reason, words, program):
    with pytest.raises(ncc.SolverError, match=words) as error:
        ncc.solve(duopoly(), solver=program(REFUSES.format(log)))
    assert error.value.reason == reason


def test_paths_log_is_printed_with_tee_and_a_users_own_file_is_kept(program, tmp_path, capsys):
    options = {"logfile": str(tmp_path / "mine.log")}
    with pytest.raises(ncc.NoEquilibriumError):
        ncc.solve(duopoly(), solver=program(GIVES_UP), tee=True, solver_options=options)
    assert "Major Iteration Log" in capsys.readouterr().out
    assert (tmp_path / "mine.log").read_text() == "Major Iteration Log"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pathampl", "unknown_solver"])
def test_a_program_that_overruns_is_stopped(name, program):
    with pytest.raises(ncc.TimeLimitError):
        ncc.solve(duopoly(), solver=program("time.sleep(600)", name), time_limit=1)


def test_ctrl_c_that_path_catches_reaches_the_caller(program):
    with pytest.raises(KeyboardInterrupt):
        ncc.solve(duopoly(), solver=program("end('Path 4.7.03: User interrupt.', 403)"))


@pytest.mark.parametrize(
    ("last_words", "reason"),
    [
        ("Unknown keyword nope", "failed"),
        ("Sorry, the student edition is limited to 200 variables", "size_limit"),
        ("No license file was found", "unlicensed"),
    ],
)
def test_a_program_that_dies_is_quoted(last_words, reason, program):
    with pytest.raises(ncc.SolverError, match=last_words) as error:
        ncc.solve(duopoly(), solver=program(f"sys.exit({last_words!r})", "unknown_solver"))
    assert error.value.reason == reason


def test_a_program_that_does_not_tell_its_version_is_still_run(program):
    file = program(GIVES_UP)
    file.write_text(file.read_text().replace('print("AMPL/Path 4.7.03")', 'print("busy")'))
    with pytest.raises(ncc.NoEquilibriumError, match="Not enough progress"):
        ncc.solve(duopoly(), solver=file)


def test_knitro_gets_an_mpecs_conditions_as_they_are(program):
    knitro = program("end('Knitro: Iteration limit reached.', 410)", "knitroampl")
    model = pyo.ConcreteModel()
    model.tax, model.game = pyo.Var(bounds=(0, 50), initialize=5), pyo.Block()
    ncc.embed(model.game, duopoly(), edges={("A", "M"): {"tax": model.tax}})
    model.revenue = pyo.Objective(expr=model.game.tax_revenue, sense=pyo.maximize)
    with pytest.raises(ncc.NoEquilibriumError, match="Iteration limit"):
        ncc.solve_mpec(model, solver="knitroampl")
    header = seen(knitro)[1].splitlines()
    assert header[1].split()[2] == "1" and sum(map(int, header[2].split()[2:4])) == 5  # objectives and pairs


def test_an_outside_ipopt_gets_an_mpec_as_a_relaxation(program):
    ipopt = program("end('Ipopt 3.14: Restoration Phase Failed.', 501)", "ipopt")
    with pytest.raises(ncc.NoEquilibriumError, match="Restoration Phase Failed"):
        ncc.solve_mpec(ncc.complementarity_model(duopoly()), solver="ipopt")
    assert seen(ipopt)[1].splitlines()[2].split()[0] == "5"  # nonlinear rows: one for each product
