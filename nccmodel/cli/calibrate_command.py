"""The calibrate command."""

from __future__ import annotations

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nccmodel as ncc
from nccmodel.errors import InputError
from nccmodel.io.cases import table_files
from nccmodel.io.results import json_rows
from nccmodel.studies.calibration.fit import Calibration
from nccmodel.tables.cells import as_number


def fitted(network: ncc.Network, args: Namespace) -> Calibration:
    bounds = dict(_assignments("bound", args.bound, "PARAMETER=LOW:HIGH"))
    weights = {cell: weight for cell, (weight,) in _assignments("weight", args.weight, "CELL=WEIGHT")}
    if args.out:
        _check_out(network, args.out)
    return ncc.calibrate(
        network,
        args.observed,
        args.parameters,
        bounds=bounds,
        weights=weights or None,
        normalize=not args.no_normalize,
        method=args.method,
        max_solves=args.max_solves,
        tol=args.tol,
    )


def _assignments(flag: str, texts: list[str], form: str) -> Iterator[tuple[str, Any]]:
    """Each name with its numbers. Of two numbers, a blank is None."""
    seen = set()
    for text in texts:
        name, _, value = text.rpartition("=")
        try:
            numbers = tuple(as_number(part) if part.strip() else None for part in value.split(":"))
        except ValueError:
            numbers = ()
        if not name or len(numbers) != form.count(":") + 1 or numbers == (None,):
            raise InputError(f"--{flag} {text} cannot be read; write --{flag} {form}")
        if name in seen:
            raise InputError(f"--{flag} is given twice for {name}; keep one")
        seen.add(name)
        yield name, numbers


def _check_out(network: ncc.Network, path: Path) -> None:
    """Before a long fit, not after it."""
    if path.is_file() or table_files(path)[0]:
        raise InputError(f"{path} exists; choose another path for the fitted case")
    if path.suffix and not path.is_dir():
        with tempfile.TemporaryDirectory() as scratch:
            try:
                ncc.write_case(network, Path(scratch) / path.name)
            except InputError as error:
                raise InputError(str(error).replace(str(Path(scratch) / path.name), str(path))) from None


def fit_json(fit: Calibration) -> dict[str, Any]:
    summary = ("converged", "loss", "start_loss", "solves", "undetermined", "notes")
    return {name: getattr(fit, name) for name in summary} | {
        "values": fit.values.to_dict(),
        "parameters": json_rows(fit.parameters),
        "errors": json_rows(fit.errors),
    }
