"""One function a command."""

from __future__ import annotations

import contextlib
import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import nccmodel as ncc
from nccmodel.cli.changes import base_network, case_path, changed, describe_changes, split_names
from nccmodel.errors import InputError
from nccmodel.io import examples
from nccmodel.io.results import as_json, check_results_path, holds_results, json_rows
from nccmodel.results.display import as_text, printable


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


def _network(args: Namespace) -> ncc.Network:
    return changed(base_network(args), args)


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

        save(networks_side_by_side(results), args.plot)
        _wrote(args.plot)


def _wrote(path: Path) -> None:
    print(f"Wrote {path}", file=sys.stderr)


def _show(args: Namespace, text: object, content: Any) -> None:
    print(json.dumps(content(), allow_nan=False) if args.json else printable(str(text)))


def solve(args: Namespace) -> int:
    network = _network(args)
    _check_plot(args)
    if args.out:
        check_results_path(args.out)
    with _output_kept_for_json(args):
        result = ncc.solve(network, **_options(args))
        verification = result.verify(max(1e-7, 10 * args.tol)) if args.verify else None
    if verification is not None and not verification.ok:
        raise ncc.NoEquilibriumError(str(verification).splitlines()[0])
    if args.out:
        ncc.write_results(result, args.out)
        _wrote(args.out)
    _draw(args, {describe_changes(args) or Path(args.case).stem: result})
    if args.json:
        gains = {} if verification is None else {"gains": json_rows(verification.gains.to_frame())}
        print(json.dumps(as_json(result) | gains, allow_nan=False))
    else:
        print(as_text(result, 200) + ("" if verification is None else f"\n\n{printable(str(verification))}"))
    return 0


def diagnose(args: Namespace) -> None:
    diagnosis = ncc.diagnose(_network(args))
    _show(args, diagnosis, lambda: asdict(diagnosis))


def example(args: Namespace) -> None:
    if args.name:
        folder = args.folder or Path(args.name)
        examples.copy_example(args.name, folder)
        print(f"Copied {args.name} to {folder}. Next: nccmodel solve {folder}")
        return
    for name, folder in examples.example_folders().items():
        print(f"{name:<16}{(folder / 'README.md').read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")


def compare(args: Namespace) -> None:
    def subject(name: str) -> Any:
        return ncc.read_results(name) if holds_results(case_path(name)) else base_network(args, name)

    _check_plot(args)
    label = describe_changes(args)
    subjects = (
        {"base": base_network(args), label: _network(args)} if label else {args.case: subject(args.case)}
    )
    subjects |= {name + " again" * (name in subjects): subject(name) for name in args.others}
    with _output_kept_for_json(args):
        comparison = ncc.compare(subjects if len(subjects) > 1 else subjects[args.case], **_options(args))
    _draw(args, comparison.results)

    def content() -> dict[str, Any]:
        results = {name: as_json(result) for name, result in comparison.results.items()}
        return {"summary": json_rows(comparison.summary), "notes": comparison.notes, "results": results}

    _show(args, comparison, content)


def sensitivity(args: Namespace) -> None:
    with _output_kept_for_json(args):
        found = ncc.sensitivity(ncc.solve(_network(args), **_options(args)), args.parameter)
    head = {"parameter": found.parameter, "degenerate": found.degenerate, "notes": found.notes}
    _show(args, found, lambda: head | {name: json_rows(table) for name, table in found.tables.items()})


def sweep(args: Namespace) -> int:
    _check_plot(args)
    shipped = case_path(args.case) / args.scenarios
    scenarios = shipped if not args.scenarios.exists() and shipped.is_file() else args.scenarios
    result = ncc.sweep(
        _network(args), scenarios, out=args.out, jobs=args.jobs, scheduler=args.scheduler, **_options(args)
    )
    print(printable(repr(result)))
    _wrote(args.out)
    if args.plot and result.tables:
        from matplotlib.figure import Figure

        from nccmodel.views.canvas import save

        save(
            ncc.plot_sweep(result, args.measure, ax=Figure((8.5, 4.5), layout="constrained").add_subplot()),
            args.plot,
        )
        _wrote(args.plot)
    return int(len(result.failed) > 0)


def report(args: Namespace) -> None:
    from nccmodel.views.report import check_report_path

    check_report_path(args.out)
    result, label = ncc.solve(_network(args), **_options(args)), describe_changes(args)
    comparison = ncc.compare({"base": base_network(args), label: result}, **_options(args)) if label else None
    if label:
        result.notes.append(f"The case as changed: {label}.")
    ncc.write_report(result, args.out, comparison)
    _wrote(args.out)


def copy(args: Namespace) -> None:
    ncc.write_case(_network(args), args.out)
    _wrote(args.out)


def export(args: Namespace) -> None:
    from nccmodel.io.export import export_model

    for path in export_model(_network(args), args.out, args.method):
        _wrote(path)


def import_matpower(args: Namespace) -> None:
    network = ncc.read_matpower(
        args.file, split_names(args.owners), ref_price=args.ref_price, elasticity=args.elasticity
    )
    ncc.write_case(network, args.out)
    _wrote(args.out)


def solvers(args: Namespace) -> None:
    from nccmodel.solvers.installed_solvers import installed_solvers

    with _output_kept_for_json(Namespace(json=True)):
        found = installed_solvers()
    lines = [f"{row['solver']:<16}{row['status']:<12}{row['detail']}" for row in found]
    _show(args, "\n".join(lines), lambda: {"solvers": found})
