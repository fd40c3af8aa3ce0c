"""A case argument, and the flags that change it."""

from __future__ import annotations

import csv
from argparse import Namespace
from pathlib import Path

from nccmodel.errors import InputError
from nccmodel.game.network import Network, game_of, network_of
from nccmodel.game.resolve import resolve
from nccmodel.game.variants import effective, set_cells, without_rows
from nccmodel.io.cases import read_case
from nccmodel.io.examples import example_folders
from nccmodel.studies.addresses import cells_at, rows_at
from nccmodel.tables.cells import as_number
from nccmodel.tables.notes import input_notes
from nccmodel.tables.table import Faults


def case_path(name: str) -> Path:
    """A path that exists comes before a shipped example of the same name."""
    return Path(name) if Path(name).exists() else example_folders().get(name, Path(name))


def base_network(args: Namespace, name: str | None = None) -> Network:
    with args.notices.holding_warnings():
        return noted(read_case(case_path(name or args.case), encoding=args.encoding), args)


def changed_network(args: Namespace) -> Network:
    return changed(base_network(args), args)


def noted(network: Network, args: Namespace) -> Network:
    args.notices.add(input_notes(game_of(network).tables))
    return network


def split_names(text: str) -> list[str]:
    return next(csv.reader([text], skipinitialspace=True), [])


def describe_changes(args: Namespace) -> str:
    """A label for the changed case; empty if there are no changes."""
    parts = [*args.set, *(" x ".join(change.rsplit("=", 1)) for change in args.scale)]
    parts += [f"without {address.partition('.')[2]}" for address in args.remove]
    return ", ".join([*parts, *(f"merger of {merger.partition('=')[0]}" for merger in args.merge)])


def changed(network: Network, args: Namespace) -> Network:
    for flag, change in [
        *(("set", change) for change in args.set),
        *(("scale", change) for change in args.scale),
    ]:
        address, equals, text = change.rpartition("=")
        if not equals:
            raise InputError(f"--{flag} {change} has no value; write --{flag} TABLE.ROW.COLUMN=VALUE")
        if flag == "set" and address.startswith("settings."):
            network = network.with_values("settings", **{address.split(".")[1]: text})
            continue
        game, faults = game_of(network), Faults()
        cells = cells_at(game, address)
        table, values = game.tables[cells.table], [text] * len(cells.rows)
        if flag == "scale":
            try:
                values = [
                    old * as_number(text) if as_number(text) else 0.0
                    for old in effective(game, table, cells.column)[cells.rows].tolist()
                ]
            except (ValueError, TypeError) as error:
                raise InputError(
                    f"--scale {change} needs a column of numbers and a factor: {error}"
                ) from None
        tables = game.tables | {cells.table: set_cells(game, table, cells.column, cells.rows, values, faults)}
        network = network_of(resolve(tables, faults))
    for address in args.remove:
        table_name, rows = rows_at(game_of(network), address)
        network = network_of(without_rows(game_of(network), {table_name: rows}))
    for merger in args.merge:
        firms, _, name = merger.partition("=")
        network = network.with_merger(split_names(firms), name or None)
    return noted(network, args)
