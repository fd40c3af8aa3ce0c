"""A case argument, and the flags that change it."""

from __future__ import annotations

import csv
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from nccmodel.errors import InputError
from nccmodel.io.cases import read_case
from nccmodel.io.examples import example_folders
from nccmodel.network.changes import Change, with_changes
from nccmodel.network.network import Network, game_of, network_of
from nccmodel.network.removal import without_rows
from nccmodel.studies.comparison.sentences import listed
from nccmodel.tables.addresses import cells_in, rows_in
from nccmodel.tables.cells import as_number
from nccmodel.tables.notes import input_notes
from nccmodel.tables.schema import SCHEMAS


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
    parts += [f"merger of {merger.partition('=')[0]}" for merger in args.merge]
    return ", ".join([*parts, *(f"sale of {listed(plants)} to {buyer}" for plants, buyer in _sales(args))])


def changes_in_words(args: Namespace, network: Network) -> str:
    """The same for a reader who has not seen the command: "capacity of L12 at 50"."""

    def cell(flag: str, change: str, verb: str) -> str:
        address, text = _address_and_text(flag, change)
        if address.startswith("settings."):
            return f"{address.split('.')[1].replace('_', ' ')} {verb} {text}"
        named = network if _names_rows(network, change) else _with_new_owners(network, args)
        cells = cells_in((game := game_of(named)).tables, address)
        table = game.tables[cells.table]
        names = (table.cell(column, cells.rows[0]) for column in SCHEMAS[cells.table].key)
        many = (
            f"{'all' if len(cells.rows) == table.size else len(cells.rows)} {cells.table.replace('_', ' ')}"
        )
        rows = " in ".join(filter(None, names)) if len(cells.rows) == 1 else many
        when = "" if cells.period is None else f" in {game.periods.names[cells.period]}"
        return f"{cells.column.replace('_', ' ')} of {rows} {verb} {text or 'its default'}{when}"

    parts = [cell("set", change, "at") for change in args.set]
    parts += [cell("scale", change, "times") for change in args.scale]
    parts += [f"without {address.partition('.')[2]}" for address in args.remove]
    parts += [f"merger of {listed(split_names(merger.partition('=')[0]))}" for merger in args.merge]
    parts += [f"sale of {listed(plants)} to {buyer}" for plants, buyer in _sales(args)]
    return ", ".join(parts)


def changed(network: Network, args: Namespace) -> Network:
    """Changes to rows that only a merger or a sale creates wait for it."""
    waiting = {
        change
        for change in (*args.set, *args.scale, *args.remove)
        if (args.merge or args.divest) and not _names_rows(network, change, change in args.remove)
    }
    network = _with_flags(network, args, lambda change: change not in waiting)
    network = _with_flags(_with_new_owners(network, args), args, lambda change: change in waiting)
    return noted(network, args)


def _names_rows(network: Network, change: str, is_removal: bool = False) -> bool:
    try:
        if is_removal:
            rows_in(game_of(network).tables, change)
        elif not change.startswith("settings."):
            cells_in(game_of(network).tables, change.rpartition("=")[0])
    except InputError:
        return False
    return True


def _with_flags(network: Network, args: Namespace, is_due: Callable[[str], bool]) -> Network:
    # A value for one period comes last, as one for all periods would replace it.
    for change in sorted(filter(is_due, args.set), key=lambda change: _is_for_one_period(network, change)):
        network = _with_value(network, change)
    for change in filter(is_due, args.scale):
        network = _scaled(network, change)
    for address in filter(is_due, args.remove):
        table_name, rows = rows_in(game_of(network).tables, address)
        network = network_of(without_rows(game_of(network), {table_name: rows}))
    return network


def _with_new_owners(network: Network, args: Namespace) -> Network:
    for merger in args.merge:
        firms, _, name = merger.partition("=")
        network = network.with_merger(split_names(firms), name or None)
    for plants, buyer in _sales(args):
        network = network.with_divestiture(plants, buyer)
    return network


def _sales(args: Namespace) -> Iterator[tuple[list[str], str]]:
    for sale in args.divest:
        plants, _, buyer = sale.rpartition("=")
        if not plants.strip() or not buyer.strip():
            raise InputError(f"--divest {sale} needs plants and a buyer; write --divest PLANT,PLANT=FIRM")
        yield split_names(plants), buyer.strip()


def _address_and_text(flag: str, change: str) -> tuple[str, str]:
    address, equals, text = change.rpartition("=")
    if not equals:
        raise InputError(f"--{flag} {change} has no value; write --{flag} TABLE.ROW.COLUMN=VALUE")
    return address, text


def _is_for_one_period(network: Network, change: str) -> bool:
    address, _ = _address_and_text("set", change)
    return (
        not address.startswith("settings.") and cells_in(game_of(network).tables, address).period is not None
    )


def _with_value(network: Network, change: str) -> Network:
    address, text = _address_and_text("set", change)
    if address.startswith("settings."):
        return network.with_values("settings", **{address.split(".")[1]: text})
    return _with_cells(network, address, text)


def _scaled(network: Network, change: str) -> Network:
    address, text = _address_and_text("scale", change)
    try:
        factor = as_number(text)
    except ValueError as error:
        raise InputError(f"--scale {change} needs a factor: {error}") from None
    cells = cells_in(game_of(network).tables, address)
    if cells.column not in SCHEMAS[cells.table].numbers:
        raise InputError(f"--scale {change} needs a column of numbers; for {cells.column} use --set")
    return _with_cells(network, address, lambda old: old * factor if factor else np.zeros_like(old))


def _with_cells(network: Network, address: str, values: object) -> Network:
    cells = cells_in((game := game_of(network)).tables, address)
    change = Change(cells.table, cells.column, cells.rows, values, cells.period)
    return network_of(with_changes(game, [change]))
