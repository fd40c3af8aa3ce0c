"""The calibrate command."""

from __future__ import annotations

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nccmodel as ncc
from nccmodel.errors import InputError
from nccmodel.io.atomic import new_file
from nccmodel.io.cases import table_files
from nccmodel.io.delimited import write_csv
from nccmodel.io.results import json_rows, plain
from nccmodel.studies.calibration.fit import Calibration, check_draws
from nccmodel.tables.cells import as_number

_DRAWS = 200  # ten then lie beyond each end of a 90% band


def fitted(network: ncc.Network, args: Namespace) -> Calibration:
    bounds = dict(assignments("bound", args.bound, "PARAMETER=LOW:HIGH"))
    priors = dict(assignments("prior", args.prior, "PARAMETER=VALUE:SPREAD"))
    weights = {cell: weight for cell, (weight,) in assignments("weight", args.weight, "CELL=WEIGHT")}
    if args.out:
        _check_out(network, args.out)
    _check_draws(args)
    return ncc.calibrate(
        network,
        args.observed,
        args.parameters,
        bounds=bounds,
        priors=priors,
        noise=args.noise,
        weights=weights or None,
        normalize=not args.no_normalize,
        method=args.method,
        max_solves=args.max_solves,
        tol=args.tol,
    )


def write_fit(fit: Calibration, args: Namespace) -> None:
    """The draws are made first, so that nothing is written if they are refused."""
    draws = fit.draws(args.draws or _DRAWS, args.seed or 0) if args.draws_out else None
    if args.out:
        ncc.write_case(fit.network, args.out)
    if draws is not None:
        with new_file(args.draws_out) as scratch:
            write_csv(draws.reset_index(), scratch)


def _check_draws(args: Namespace) -> None:
    if (path := args.draws_out) is None:
        if args.draws is not None or args.seed is not None:
            raise InputError("--draws and --seed need a file for the draws; add --draws-out draws.csv")
        return
    check_draws(_DRAWS if args.draws is None else args.draws, args.seed)
    if path.exists() or path.suffix.lower() != ".csv":
        raise InputError(f"--draws-out {path} exists or is no CSV file; name a new file, such as draws.csv")


def assignments(flag: str, texts: list[str], form: str) -> Iterator[tuple[str, Any]]:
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
        "noise": plain(fit.noise),
        "covariance": [list(map(plain, row)) for row in fit.covariance.to_numpy().tolist()],
        "values": fit.values.to_dict(),
        "parameters": json_rows(fit.parameters),
        "errors": json_rows(fit.errors),
    }
