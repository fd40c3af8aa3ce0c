"""The commands and their flags. Nothing heavy is imported here, so that --help is instant."""

from __future__ import annotations

from argparse import ArgumentParser
from pathlib import Path

from nccmodel import __version__

_METHODS = ("auto", "potential", "complementarity", "path_following", "binary_search", "newton")
_IMPORTS = (
    (
        "import-matpower",
        "turn a MATPOWER .m file into a case",
        "the firm of each generator, as A,B,... in order, or a CSV file with the columns name and firm",
    ),
    (
        "import-pypsa",
        "turn a PyPSA network (.nc, .h5, .xlsx or a CSV folder) into a case",
        "a CSV file with the columns name and firm, for every generator and storage unit",
    ),
)


def _case_flags() -> ArgumentParser:
    flags = ArgumentParser(add_help=False)
    flags.add_argument("case", help="a folder of CSV files, an .xlsx workbook, or a shipped example's name")
    flags.add_argument("--encoding", help="the code page of CSV files that are not Unicode (default: cp1252)")
    changes = flags.add_argument_group("changes, made to a copy; each may be repeated")
    changes.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="TABLE.ROW.COLUMN=VALUE",
        help="such as firms.A.capacity=10, or firms.A.capacity@winter=10 for one period",
    )
    changes.add_argument(
        "--scale",
        action="append",
        default=[],
        metavar="TABLE.ROW.COLUMN=FACTOR",
        help="such as 'lines.*.capacity=1.5'",
    )
    changes.add_argument(
        "--remove", action="append", default=[], metavar="TABLE.ROW", help="such as firms.A or lines.L12"
    )
    changes.add_argument(
        "--merge",
        action="append",
        default=[],
        metavar="FIRM,FIRM[=NAME]",
        help="let firms maximise joint profit",
    )
    changes.add_argument(
        "--divest",
        action="append",
        default=[],
        metavar="PLANT,PLANT=FIRM",
        help="sell plants or stores to a firm, new or not, which gains the seller's edges",
    )
    return flags


def _solve_flags() -> ArgumentParser:
    flags = ArgumentParser(add_help=False)
    group = flags.add_argument_group("solving")
    group.add_argument(
        "--method", choices=_METHODS, default="auto", metavar="METHOD", help=", ".join(_METHODS)
    )
    group.add_argument("--solver", help="a Pyomo solver, for potential or complementarity")
    group.add_argument(
        "--solver-option", action="append", default=[], metavar="NAME=VALUE", help="passed to that solver"
    )
    group.add_argument("--integer", action="store_true", help="quantities in whole units")
    group.add_argument(
        "--tol", type=float, default=1e-8, help="the largest residual accepted (default: 1e-8)"
    )
    group.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="for each solve and the tables that are printed"
    )
    group.add_argument("--tee", action="store_true", help="print the solver's progress")
    return flags


def _add_calibrate_arguments(flags: ArgumentParser) -> None:
    flags.add_argument(
        "observed",
        type=Path,
        help="a CSV file or workbook: cell and value, or a row for each period or scenario",
    )
    flags.add_argument(
        "parameters",
        nargs="+",
        metavar="PARAMETER",
        help="such as 'firms.*.conduct' or 'scale(markets.*.slope)'",
    )
    flags.add_argument(
        "--bound", action="append", default=[], metavar="PARAMETER=LOW:HIGH", help="either may be blank"
    )
    flags.add_argument(
        "--prior", action="append", default=[], metavar="PARAMETER=VALUE:SPREAD", help="a normal prior"
    )
    flags.add_argument("--noise", type=float, help="of the observations, such as 0.05 (default: estimated)")
    flags.add_argument(
        "--weight", action="append", default=[], metavar="CELL=WEIGHT", help="of its squared error"
    )
    flags.add_argument("--no-normalize", action="store_true", help="count errors in their own units")
    flags.add_argument(
        "--method", choices=_METHODS, default="auto", metavar="METHOD", help=", ".join(_METHODS)
    )
    flags.add_argument(
        "--max-solves", type=int, default=200, help="stop there, with exit code 1 (default: 200)"
    )
    flags.add_argument(
        "--tol", type=float, default=1e-8, help="the least share of the loss that a step must remove"
    )
    flags.add_argument("--out", type=Path, help="write the fitted case: a folder or an .xlsx workbook")
    flags.add_argument(
        "--draws-out", type=Path, help="write draws of the parameters, as a CSV file for sweep"
    )
    flags.add_argument("--draws", type=int, help="how many (default: 200)")
    flags.add_argument("--seed", type=int, help="of the draws (default: 0)")


def _add_leaders_arguments(flags: ArgumentParser) -> None:
    flags.add_argument(
        "choices",
        nargs="+",
        metavar="LEADER=ADDRESS",
        help="such as A=firms.A.quantity; repeat a leader to give it several choices",
    )
    flags.add_argument(
        "--bound", action="append", default=[], metavar="ADDRESS=LOW:HIGH", help="input cells need one"
    )
    flags.add_argument(
        "--objective",
        action="append",
        default=[],
        metavar="LEADER=OBJECTIVE",
        help="such as state=welfare; a firm maximises its income by default",
    )
    flags.add_argument("--prove", action="store_true", help="check even a large game exactly, if possible")
    flags.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="for the whole search and its tables"
    )
    flags.add_argument(
        "--out", type=Path, help="write the results: a .json or .xlsx file, or a folder of CSV files"
    )
    flags.add_argument("--plot", type=Path, help="draw payoffs against choices: .png, .svg or .pdf")


def _add_solve_arguments(flags: ArgumentParser) -> None:
    flags.add_argument(
        "--out", type=Path, help="write the results: a .json or .xlsx file, or a folder of CSV files"
    )
    flags.add_argument(
        "--plot",
        type=Path,
        help="draw the network, or with periods the results over time: .png, .svg or .pdf",
    )
    flags.add_argument("--period", help="print this period's tables, and draw the network in it")
    flags.add_argument(
        "--verify", action="store_true", help="also re-optimise each firm alone; --json gives its gain"
    )


def _comparison_flags() -> ArgumentParser:
    flags = ArgumentParser(add_help=False)
    group = flags.add_argument_group("comparing")
    group.add_argument("--names", metavar="NAME,NAME", help="what to call each case, such as today,merger")
    group.add_argument("--by", metavar="COLUMN", help="show who gains and loses by a column, such as country")
    group.add_argument(
        "--scenarios", type=Path, help="a table as for sweep, over which each change gets a band"
    )
    group.add_argument("--band", type=float, default=0.9, help="the share of scenarios in it (default: 0.9)")
    group.add_argument("--jobs", type=int, default=1, help="local processes for the scenarios")
    group.add_argument(
        "--keep-price-takers", action="store_true", help="leave the firms of conduct 0 out of the cartel"
    )
    group.add_argument(
        "--pivotal", action="store_true", help="find the residual supply index, even if that takes long"
    )
    return flags


def _add_compare_arguments(flags: ArgumentParser) -> None:
    flags.add_argument("--period", help="with --plot: draw the networks in this period")
    flags.add_argument("others", nargs="*", help="more cases or results")
    flags.add_argument(
        "--out", type=Path, help="write the comparison: a .json or .xlsx file, or a folder of CSV files"
    )
    flags.add_argument("--plot", type=Path, help="draw the results side by side")


def _add_sweep_arguments(flags: ArgumentParser) -> None:
    flags.add_argument(
        "scenarios", type=Path, help="a CSV file or workbook with columns named TABLE.ROW.COLUMN"
    )
    flags.add_argument("--out", type=Path, required=True, help="a folder for the tidy tables")
    flags.add_argument("--jobs", type=int, default=1, help="local processes")
    flags.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler")
    flags.add_argument("--plot", type=Path, help="draw a measure across the scenarios")
    flags.add_argument("--measure", default="markets.price", help="what to draw (default: markets.price)")


def _add_export_arguments(flags: ArgumentParser) -> None:
    flags.add_argument("out", type=Path)
    flags.add_argument(
        "--method", choices=("potential", "complementarity"), help="default: potential if prices are linear"
    )


def _add_import_arguments(flags: ArgumentParser, owners: str) -> None:
    flags.add_argument("file", type=Path)
    flags.add_argument("out", type=Path)
    flags.add_argument("--owners", required=True, help=owners)
    flags.add_argument(
        "--ref-price", type=float, required=True, help="the price at which each load takes its MW"
    )
    flags.add_argument("--elasticity", type=float, required=True, help="of demand at that point")
    flags.add_argument(
        "--conduct", type=float, default=1.0, help="1 is Cournot (default), and 0 takes prices"
    )
    flags.add_argument("--price-cap", type=float, help="the highest price in any market")


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        "nccmodel",
        description="Verified Nash equilibria of Network Cournot Competition.",
        epilog=(
            "Try: nccmodel solve paper-3. Exit codes: 0 done, 1 no equilibrium found, 2 bad input or usage."
        ),
    )
    parser.add_argument("--version", action="version", version=f"nccmodel {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    case, solving, as_json = _case_flags(), _solve_flags(), ArgumentParser(add_help=False)
    as_json.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    every_row = ArgumentParser(add_help=False)
    every_row.add_argument("--all", action="store_true", help="print every row of every table")

    def command(name: str, summary: str, *parents: ArgumentParser) -> ArgumentParser:
        return commands.add_parser(
            name, help=summary, description=summary, parents=parents, allow_abbrev=False
        )

    _add_solve_arguments(
        command("solve", "find and certify an equilibrium", case, solving, as_json, every_row)
    )
    command("diagnose", "say what is guaranteed for a game, and which methods apply", case, as_json)
    example = command("example", "list the shipped cases, or copy one to a folder")
    example.add_argument("name", nargs="?")
    example.add_argument("folder", nargs="?", type=Path, help="default: the case's name")
    comparing = (
        "compare a case with its changed copy, with other cases or results, "
        "or else with competition and a cartel"
    )
    _add_compare_arguments(
        command("compare", comparing, case, solving, _comparison_flags(), as_json, every_row)
    )
    sensitivity = command(
        "sensitivity", "derivatives of prices, quantities and profits by a parameter", case, solving, as_json
    )
    sensitivity.add_argument("parameter", metavar="TABLE.ROW.COLUMN", help="such as firms.A.linear_cost")
    _add_calibrate_arguments(command("calibrate", "fit inputs to observed results", case, as_json, every_row))
    leading = "let firms or a regulator choose first, foreseeing the equilibrium that follows"
    _add_leaders_arguments(command("leaders", leading, case, as_json, every_row))
    _add_sweep_arguments(
        command("sweep", "solve a table of scenarios; run it again to resume", case, solving)
    )
    reporting = "write one self-contained HTML page; with changes, it compares them with the case"
    report = command("report", reporting, case, solving, _comparison_flags())
    report.add_argument("--links", metavar="WORDS", help="what to call the links, such as 'freight routes'")
    report.add_argument("--out", type=Path, default=Path("report.html"), help="default: report.html")
    copy = command("copy", "save a case, with any changes, as a CSV folder or a workbook", case)
    copy.add_argument("out", type=Path)
    _add_export_arguments(command("export", "write the Pyomo model as an .nl, .lp or .mps file", case))
    for name, summary, owners in _IMPORTS:
        _add_import_arguments(command(name, summary), owners)
    command("solvers", "list the outside solvers that work on this machine", as_json)
    return parser
