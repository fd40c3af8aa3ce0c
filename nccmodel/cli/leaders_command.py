"""The leaders command."""

from __future__ import annotations

import json
from argparse import Namespace
from copy import copy

import nccmodel as ncc
from nccmodel.cli.calibrate_command import assignments
from nccmodel.errors import InputError
from nccmodel.io.atomic import new_file
from nccmodel.io.results import check_results_path
from nccmodel.studies.leaders.leadership import Leadership, leadership_json


def chosen(network: ncc.Network, args: Namespace) -> Leadership:
    leaders: dict[str, list[str]] = {}
    for text in args.choices:
        name, address = _named(text, "", "LEADER=ADDRESS, such as A=firms.A.quantity")
        leaders.setdefault(name, []).append(address)
    objectives: dict[str, str] = {}
    for text in args.objective:
        name, objective = _named(text, "--objective ", "LEADER=OBJECTIVE, such as state=welfare")
        if objectives.setdefault(name, objective) != objective:
            raise InputError(f"--objective is given twice for {name}; keep one, or join them with +")
    bounds = dict(assignments("bound", args.bound, "ADDRESS=LOW:HIGH"))
    if args.out:
        check_results_path(args.out)
    return ncc.solve_leaders(
        network, leaders, bounds=bounds, objectives=objectives, prove=args.prove, time_limit=args.time_limit
    )


def _named(text: str, flag: str, form: str) -> tuple[str, str]:
    name, _, rest = (part.strip() for part in text.partition("="))
    if not (name and rest):
        raise InputError(f"{flag}{text} cannot be read; write {flag}{form}")
    return name, rest


def write_leadership(result: Leadership, args: Namespace) -> None:
    """As results that `read_results` opens. Workbooks and folders hold the first stage in their notes."""
    if args.out and args.out.suffix.lower() == ".json":
        with new_file(args.out) as scratch:
            scratch.write_text(json.dumps(leadership_json(result), allow_nan=False), encoding="utf-8")
    elif args.out:
        equilibrium = copy(result.equilibrium)
        equilibrium.notes = [
            result.verdict,
            *(
                f"Leader {row.leader} chooses {row.Index} = {row.value}"
                for row in result.choices.itertuples()
            ),
            *(
                f"Leader {row.Index} gets {row.objective} = {row.payoff}"
                for row in result.leaders.itertuples()
            ),
            *result.notes,
            *equilibrium.notes,
        ]
        ncc.write_results(equilibrium, args.out)
    if args.plot:
        from nccmodel.views.canvas import save
        from nccmodel.views.payoff_plot import payoffs_side_by_side

        save(payoffs_side_by_side(result), args.plot)
