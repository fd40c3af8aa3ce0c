import json

import pytest
from sample_files import MATPOWER
from support import assert_close, python, write_files

import nccmodel as ncc


@pytest.mark.slow
def test_importing_and_help_load_nothing_heavy():
    check = (
        "import sys, contextlib, nccmodel.cli\nwith contextlib.suppress(SystemExit): "
        "nccmodel.cli.main(['--help'])\n"
    )
    check += "import nccmodel as ncc; ncc.solve(ncc.example('paper-3'), 'newton').firms\n"
    check += (
        "print(*{'pyomo', 'casadi', 'highspy', 'matplotlib'} & set(sys.modules), file=sys.stderr, end='')"
    )
    result = python("-c", check)
    assert (result.returncode, result.stderr) == (0, "")
    assert "solve" in result.stdout


@pytest.mark.slow
def test_json_stands_alone_even_with_a_solver_log():
    result = python("-m", "nccmodel", "solve", "three-bus", "--json", "--tee", "--verify")
    found = json.loads(result.stdout)
    assert (found["status"], found["method"], found["lines"][0]["line"]) == (
        "equilibrium",
        "potential",
        "L12",
    )
    assert "EXIT" in result.stderr


@pytest.mark.slow
def test_examples_are_listed_copied_and_solved(run):
    names = [line.split()[0] for line in run("example").out.splitlines()]
    assert {"paper-1", "paper-2", "paper-3", "five-firms", "europe-gas", "australia-nem"} <= set(names)
    for name in names:
        run(f"example {name} copies/{name}")
        assert run(f"solve copies/{name} --verify").out.startswith("Equilibrium")
    assert "overwritten" in run("example paper-1 copies/paper-2", 2).err
    run("example paper-1 .")
    assert "Potential game: yes" in run("diagnose .").out


def test_exit_codes(run, tmp_path):
    write_files(tmp_path / "bad", markets="market,intercept,slope\nM,1,-1\n", firms="firm\nA\n")
    assert "markets.csv, row 2 (M), column slope" in run("solve bad", 2).err
    assert json.loads(run("solve nowhere --json", 2).out)["status"] == "invalid"
    assert "Use complementarity" in run("solve five-firms --method potential", 2).err
    assert "found no equilibrium" in run("solve three-bus --solver-option max_iter=1", 1).err
    run("example paper-1 case")
    assert "overwritten" in run("solve case --out case", 2).err
    for bad in (
        "--set firms.A.capacity",
        "--set firms.A.capacity=x",
        "--scale markets.1.curve=2",
        "--remove firms",
        "--merge A",
        "--plot x.txt",
    ):
        assert run(f"solve case {bad}", 2).err.startswith("error: ")


def test_changes(run):
    def sales(flags):
        return {
            row["firm"]: row["quantity"]
            for row in json.loads(run(f"solve paper-1 --json {flags}").out)["firms"]
        }

    assert sales("--remove firms.B") == pytest.approx({"A": 1 / 3})
    assert sales("--merge A,B=AB") == pytest.approx({"AB": 0.4})
    assert sales("--set firms.A.capacity=0.1 --scale 'markets.*.intercept=2'") == pytest.approx(
        {"A": 0.1, "B": 1.9 / 3}
    )
    run("copy paper-1 merged.xlsx --merge A,B")
    assert list(ncc.solve(ncc.read_case("merged.xlsx")).firms.index) == ["A+B"]


@pytest.mark.slow
def test_study_commands(run, tmp_path):
    run("solve three-bus --out before.xlsx")
    run("solve three-bus --set settings.arbitrage=true --out after")
    assert len(json.loads(run("compare before.xlsx after --json").out)["summary"]) == 2
    assert "cartel" in run("compare paper-3 --plot regimes.png").out
    assert_close(
        json.loads(run("sensitivity paper-1 markets.1.intercept --json").out)["markets"][0]["price"], 0.5
    )
    run("export paper-3 model.lp")
    run("export scarcity kinked.nl")  # which has no potential
    (tmp_path / "tiny.m").write_text(MATPOWER)
    run("import-matpower tiny.m tiny --owners A,B,B --ref-price 15 --elasticity 0.1 --price-cap 900")
    assert "900" in (tmp_path / "tiny" / "markets.csv").read_text()
    assert "injection 1" in run("solve tiny").out
    assert {"regimes.png", "model.lp"} <= {entry.name for entry in tmp_path.iterdir()}


@pytest.mark.slow
@pytest.mark.outside_solver("pounce")
def test_solvers_lists_what_works(run):
    status = {row["solver"]: row["status"] for row in json.loads(run("solvers --json").out)["solvers"]}
    assert status["nccmodel_ipopt"] == status["highs"] == status["pounce"] == "works"


@pytest.fixture
def doubtful_case(tmp_path):
    markets = "market,intercept,slope\nM,100,1\n"
    write_files(tmp_path / "case", markets=markets, firms="firm,linear_cost,Output ceiling\nA,10,5\nB,20,7\n")
    (tmp_path / "runs.csv").write_text("scenario,firms.A.linear_cost\nlow,5\nhigh,15\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "solve case",
        "solve case --json",
        "diagnose case",
        "diagnose case --json",
        "compare case",
        "compare case --merge A,B",
        "compare paper-1 case",
        "sensitivity case firms.A.linear_cost",
        "sweep case runs.csv --out runs",
        "report case --remove firms.B",
        "copy case again",
        "export case model.lp",
    ],
)
def test_every_command_says_once_what_was_not_used(run, doubtful_case, line):
    printed = "".join(run(line))
    assert printed.count("Not used") == printed.count("Output ceiling'") == 1


@pytest.mark.slow
def test_notes_are_shown_after_an_error_and_in_the_report(run, doubtful_case, tmp_path):
    assert "Output ceiling" in run("solve case --remove firms.C", 2).err
    run("report case --merge A,B")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("Not used") == 1


@pytest.mark.slow
def test_long_tables_are_cut_only_in_the_terminal(run):
    assert "of 140 rows" in run("solve europe-gas").out
    assert run("solve europe-gas --all").out.count("\nRussia ") == 1 + 28 + 12 + 80
    assert len(json.loads(run("solve europe-gas --json").out)["shipments"]) == 400


def test_compare_saves_and_checks_the_path_first(run, tmp_path):
    assert "Prices rise by 33.3%" in run("compare paper-1 --remove firms.B --out c.json").out
    assert_close(
        [row["price"] for row in json.loads((tmp_path / "c.json").read_text())["summary"]], [1 / 2, 2 / 3]
    )
    assert "use report" in run("compare nowhere --out c.html", 2).err


@pytest.mark.slow
def test_a_pypsa_network_is_imported_with_its_snapshots(run, tmp_path):
    from pypsa_networks import ring

    ring().export_to_csv_folder(tmp_path / "ring")
    (tmp_path / "owners.csv").write_text("name,firm\ncoal,A\ngas,B\n")
    line = "import-pypsa ring case --owners owners.csv --ref-price 50 --elasticity 0.3"
    assert "oil" in run(line, 2).err and not (tmp_path / "case").exists()
    (tmp_path / "owners.csv").write_text("name,firm\ncoal,A\ngas,B\noil,A\n")
    run(line)
    assert "(in period 2030-01-01 03:00" in run("solve case --period '2030-01-01 03:00'").out
