"""One function a command."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nccmodel as ncc
from nccmodel.cli.change_options import (
    base_network,
    case_path,
    changed,
    changed_network,
    changes_in_words,
    describe_changes,
    noted,
    split_names,
)
from nccmodel.cli.timely_tables import TableClock, limit_residual_supply, timely_result, timely_sensitivity
from nccmodel.display.formatted_table import MAX_ROWS
from nccmodel.display.overview import check_period, periods_of
from nccmodel.display.text import as_text, notes_text, printable
from nccmodel.errors import InputError
from nccmodel.io import examples
from nccmodel.io.results import as_json, check_results_path, holds_results, json_rows

if TYPE_CHECKING:
    from nccmodel.studies.comparison.compare import SolvedCases

_LONGEST_LABEL = 32  # letters; more would crowd a report's headings and columns


def _options(args: Namespace) -> dict[str, Any]:
    solver_options: dict[str, Any] = {}
    for option in args.solver_option:
        name, equals, text = option.partition("=")
        if not equals:
            raise InputError(f"--solver-option {option} has no value; write NAME=VALUE")
        solver_options[name] = text
        for number in (float, int):
            with contextlib.suppress(ValueError):
                solver_options[name] = number(text)
    return {
        name: getattr(args, name) for name in ("method", "solver", "integer", "tol", "time_limit", "tee")
    } | {"solver_options": solver_options}


@contextlib.contextmanager
def _output_kept_for_json(args: Namespace) -> Iterator[None]:
    """Send all printing to standard error, compiled solvers' included."""
    if not args.json:
        yield
        return
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _check_plot(args: Namespace) -> None:
    if args.plot:
        from nccmodel.views.canvas import check_image_path

        check_image_path(args.plot)


def _draw(args: Namespace, results: dict[str, ncc.Equilibrium]) -> None:
    if args.plot:
        from nccmodel.views.canvas import save
        from nccmodel.views.network_plot import networks_side_by_side
        from nccmodel.views.period_plot import periods_side_by_side

        over_time = args.period is None and all(len(periods_of(result)) > 1 for result in results.values())
        figure = periods_side_by_side(results) if over_time else networks_side_by_side(results, args.period)
        save(figure, args.plot)


def _check_period(args: Namespace, *subjects: ncc.Network | ncc.Equilibrium) -> None:
    """Before anything is solved or written."""
    for subject in subjects if args.period is not None else ():
        periods = subject.periods if isinstance(subject, ncc.Network) else periods_of(subject)
        check_period(periods.index, args.period)


def _wrote(*paths: Path | None) -> None:
    sys.stdout.flush()
    for path in filter(None, paths):
        print(f"Wrote {path}", file=sys.stderr)


def _max_rows(args: Namespace) -> int | None:
    return None if args.all else MAX_ROWS


def _clock(args: Namespace, result: ncc.Equilibrium) -> TableClock:
    return TableClock(args.time_limit, [result.timings["total"]])


def _show(
    args: Namespace, text: Callable[[], str], content: Callable[[], Any], notes: Iterable[str] = ()
) -> None:
    """`notes` are those that both the text and the JSON content hold."""
    args.notices.mark_shown(notes)
    print(json.dumps(content(), allow_nan=False) if args.json else printable(text()))


def solve(args: Namespace) -> None:
    if args.period is not None and args.json and not args.plot:
        raise InputError("--json holds every period, so --period would do nothing; leave one out")
    network = changed_network(args)
    _check_plot(args)
    _check_period(args, network)
    if args.out:
        check_results_path(args.out)
    with _output_kept_for_json(args):
        result = ncc.solve(network, **_options(args))
        verification = result.verify(max(1e-7, 10 * args.tol)) if args.verify else None
    verdict = "" if verification is None else str(verification).splitlines()[0]
    if verification is not None and not verification.ok:
        raise ncc.NoEquilibriumError(verdict)
    if args.out:
        ncc.write_results(result, args.out)
    _draw(args, {describe_changes(args) or Path(args.case).stem: result})
    result = timely_result(result, _clock(args, result))
    gains = {} if verification is None else {"gains": json_rows(verification.gains.to_frame())}
    _show(
        args,
        lambda: f"{as_text(result, _max_rows(args), args.period)}\n{verdict}".rstrip(),
        lambda: as_json(result) | gains,
        result.notes,
    )
    _wrote(args.out, args.plot)


def diagnose(args: Namespace) -> None:
    diagnosis = ncc.diagnose(changed_network(args))
    notes = args.notices.notes
    text = "\n\n".join(
        filter(None, [diagnosis.text, notes_text([note for note in notes if note not in diagnosis.text])])
    )
    _show(args, lambda: text, lambda: {"notes": notes} | asdict(diagnosis), notes)


def example(args: Namespace) -> None:
    if args.name:
        folder = args.folder or Path(args.name)
        examples.copy_example(args.name, folder)
        print(f"Copied {args.name} to {folder}. Next: nccmodel solve {folder}")
        return
    folders = examples.example_folders()
    for name, folder in folders.items():
        title = (folder / "README.md").read_text(encoding="utf-8").splitlines()[0].lstrip("# ")
        print(f"{name:<{max(map(len, folders))}}  {title}")


def _scenarios_path(args: Namespace) -> Path:
    """A file that is not found may be in the case's folder."""
    shipped = case_path(args.case) / args.scenarios
    return shipped if not args.scenarios.exists() and shipped.is_file() else args.scenarios


def _names(args: Namespace, defaults: list[str]) -> list[str]:
    if args.names is None:
        return defaults
    names = [name.strip() for name in split_names(args.names)]
    if len(set(filter(None, names))) != len(names) or len(names) != len(defaults):
        raise InputError(
            f"--names {args.names} must give {len(defaults)} different name{'s' * (len(defaults) > 1)}, "
            f"for {'; '.join(defaults)}"
        )
    return names


def _solved_cases(args: Namespace, subjects: dict[str, Any]) -> SolvedCases:
    """A changed case is given as a function, so that its changes are made after those of each scenario."""
    from nccmodel.studies.comparison.compare import solve_cases

    scenarios = args.scenarios and _scenarios_path(args)
    cases = solve_cases(
        subjects, scenarios, args.band, args.jobs, args.keep_price_takers, args.by, _options(args)
    )
    if args.pivotal and not any(result._accounts for result in cases.results.values()):
        raise InputError("--pivotal needs a case, as results read from files do not hold their network")
    return cases


def compare(args: Namespace) -> int:
    from nccmodel.studies.comparison.comparison_display import comparison_text
    from nccmodel.studies.comparison.comparison_files import check_comparison_path, comparison_json

    def subject(name: str) -> Any:
        return ncc.read_results(name) if holds_results(case_path(name)) else base_network(args, name)

    _check_plot(args)
    if args.period is not None and not args.plot:
        raise InputError("compare's tables cover all periods, and --period only chooses what --plot draws")
    if args.out:
        check_comparison_path(args.out)
    if label := describe_changes(args):
        subjects: dict[str, Any] = {"base": base_network(args), label: partial(changed, args=args)}
    else:
        subjects = {args.case if args.others else "cournot": subject(args.case)}
    subjects |= {name + " again" * (name in subjects): subject(name) for name in args.others}
    _check_period(args, *(each(subjects["base"]) if callable(each) else each for each in subjects.values()))
    with _output_kept_for_json(args):
        cases = _solved_cases(args, dict(zip(_names(args, list(subjects)), subjects.values())))
        _draw(args, cases.results)
        clock = TableClock(args.time_limit, cases.seconds_spent)
        if not (args.out or clock.in_time(lambda: cases.tables)):
            raise clock.error("the comparison's tables", next(iter(cases.results.values())))
        comparison = cases.comparison(progress=sys.stderr.isatty())
    if args.out:
        if args.pivotal:
            _ = comparison.residual_supply
        comparison.write(args.out)
    limit_residual_supply(comparison, args.pivotal, clock)
    _show(
        args,
        lambda: comparison_text(comparison, _max_rows(args)),
        lambda: comparison_json(
            comparison, {label: timely_result(r, clock) for label, r in cases.results.items()}
        ),
        comparison.notes,
    )
    _wrote(args.out, args.plot)
    return int(len(comparison.failed) > 0)


def report(args: Namespace) -> int:
    from nccmodel.studies.comparison.compare import BAND
    from nccmodel.views.report import check_report_path

    check_report_path(args.out)
    base = base_network(args)
    words = changes_in_words(args, base)
    if words:
        first, label = _names(args, ["base", words if len(words) <= _LONGEST_LABEL else "variant"])
        subjects = {first: base, label: partial(changed, args=args)}
    elif args.scenarios or args.keep_price_takers or args.names or args.band != BAND or args.jobs != 1:
        (label,) = _names(args, ["cournot"])
        subjects = {label: base}
    else:
        label, subjects = "", {}
    comparison = _solved_cases(args, subjects).comparison(progress=sys.stderr.isatty()) if subjects else None
    result = comparison.results[label] if comparison else ncc.solve(base, **_options(args))
    args.notices.add(result.notes)
    if comparison is not None:
        args.notices.add(note for note in comparison.notes if not note.endswith(tuple(args.notices.notes)))
    about = f"{label[0].upper()}{label[1:]}: {words}." if words and words != label else ""
    ncc.write_report(
        result, args.out, comparison, about=about, links=args.links, pivotal=args.pivotal, by=args.by
    )
    _wrote(args.out)
    return int(comparison is not None and len(comparison.failed) > 0)


def sensitivity(args: Namespace) -> None:
    with _output_kept_for_json(args):
        result = ncc.solve(changed_network(args), **_options(args))
        args.notices.add(result.notes)
        found, late = timely_sensitivity(result, args.parameter, _clock(args, result))
    notes = found.notes + late
    head = {"parameter": found.parameter, "degenerate": found.degenerate, "notes": notes}
    tables = found.tables.items()
    _show(
        args,
        lambda: "\n\n".join(filter(None, [str(found), notes_text(late)])),
        lambda: head | {name: json_rows(rows) for name, rows in tables},
        notes,
    )


def calibrate(args: Namespace) -> int:
    from nccmodel.cli.calibrate_command import fit_json, fitted, write_fit
    from nccmodel.studies.calibration.fit import fit_text

    with _output_kept_for_json(args):
        fit = fitted(changed_network(args), args)
    write_fit(fit, args)
    _show(args, lambda: fit_text(fit, _max_rows(args)), lambda: fit_json(fit), fit.notes)
    _wrote(args.out, args.draws_out)
    return int(not fit.converged)


def leaders(args: Namespace) -> None:
    from nccmodel.cli.leaders_command import chosen, write_leadership
    from nccmodel.studies.leaders.leadership import leadership_json, leadership_text

    _check_plot(args)
    with _output_kept_for_json(args):
        network, start = changed_network(args), time.perf_counter()
        result = chosen(network, args)
    clock = TableClock(args.time_limit, [time.perf_counter() - start])
    write_leadership(result, args)
    result = replace(result, equilibrium=timely_result(result.equilibrium, clock))
    notes = result.notes + result.equilibrium.notes
    _show(args, lambda: leadership_text(result, _max_rows(args)), lambda: leadership_json(result), notes)
    _wrote(args.out, args.plot)


def sweep(args: Namespace) -> int:
    _check_plot(args)
    network = changed_network(args)
    args.notices.flush()  # before a long run, not after it
    result = ncc.sweep(
        network,
        _scenarios_path(args),
        out=args.out,
        jobs=args.jobs,
        scheduler=args.scheduler,
        **_options(args),
    )
    print(printable(repr(replace(result, notes=args.notices.unshown(result.notes)))))
    _wrote(args.out)
    if args.plot and result.tables:
        from nccmodel.views.canvas import blank_axes, save
        from nccmodel.views.sweep_plot import sweep_size

        save(ncc.plot_sweep(result, args.measure, ax=blank_axes(*sweep_size(result))), args.plot)
        _wrote(args.plot)
    return int(len(result.failed) > 0)


def copy(args: Namespace) -> None:
    ncc.write_case(changed_network(args), args.out)
    _wrote(args.out)


def export(args: Namespace) -> None:
    from nccmodel.io.export import export_model

    for path in export_model(changed_network(args), args.out, args.method):
        _wrote(path)


def import_matpower(args: Namespace) -> None:
    listed = not args.owners.lower().endswith(".csv")
    _import(args, ncc.read_matpower, split_names(args.owners) if listed else Path(args.owners))


def import_pypsa(args: Namespace) -> None:
    _import(args, ncc.read_pypsa, Path(args.owners))


def _import(args: Namespace, read: Callable[..., ncc.Network], owners: list[str] | Path) -> None:
    with args.notices.holding_warnings():
        network = read(
            args.file,
            owners,
            ref_price=args.ref_price,
            elasticity=args.elasticity,
            conduct=args.conduct,
            price_cap=args.price_cap,
        )
    ncc.write_case(noted(network, args), args.out)
    _wrote(args.out)


def solvers(args: Namespace) -> None:
    from nccmodel.solvers.installed_solvers import installed_solvers

    with _output_kept_for_json(Namespace(json=True)):
        found = installed_solvers()
    lines = [f"{row['solver']:<16}{row['status']:<12}{row['detail']}" for row in found]
    _show(args, lambda: "\n".join(lines), lambda: {"solvers": found})
