"""The Block that a game is written on: its Sets, and the record of all that we add to it."""

from __future__ import annotations

import time
from typing import Any

import pyomo.environ as pyo

from nccmodel.drivers.records import RECORD
from nccmodel.errors import InputError, OutOfTime
from nccmodel.models.record import Record
from nccmodel.problem.layout import Block


class Components:
    def __init__(self, block: Any, record: Record, deadline: float) -> None:
        self.block, self.record, self.deadline = block, record, deadline
        self.problem, self.game = record.problem, record.problem.game
        setattr(block, RECORD, record)
        self._add_sets()

    def _add_sets(self) -> None:
        game = self.game
        if game.has_periods:
            periods = self.add("periods", pyo.Set(initialize=game.names["periods"].tolist(), dimen=1))
            for name, values in (("duration", game.periods.duration), ("weight", game.periods.weight)):
                self.add(f"period_{name}", pyo.Param(periods, initialize=dict(zip(periods, values.tolist()))))
        first = slice(game.tables["edges"].size)
        firms, markets = game.edge_firm[first], game.edge_market[first]
        pairs = zip(game.names_at("firms", firms), game.names_at("markets", markets))
        self.add("edges", pyo.Set(initialize=list(pairs), dimen=2))
        for table in ("markets", "firms", *(part.name for part in game.parts[1:])):
            if table in game.names and game.tables[table].size:
                self.add(table, pyo.Set(initialize=game.names[table].tolist(), dimen=1))
        others = [block.table for block in self.problem.columns.values()] + [part.name for part in game.parts]
        for table in others:  # one with two names a row, or that is not its part's name
            if table in game.tables and self.block.component(table) is None:
                keys = game.tables[table].rows_by_key
                self.add(table, pyo.Set(initialize=[key if key[1:] else key[0] for key in keys]))

    def check_time(self) -> None:
        if time.perf_counter() > self.deadline:
            raise OutOfTime

    def add(self, name: str, component: Any) -> Any:
        self.check_time()
        if self.block.component(name) is not None:
            raise InputError(f"the block already has a component called {name!r}; pass an empty Block")
        self.block.add_component(name, component)
        self.record.components[name] = component
        return component

    def index(self, block: Block) -> Any:
        """A table's Set, if the block has one member for each of its rows, and else the block's keys."""
        table = "edges" if block.name == "sales" else block.index[0][0]
        whole = block.name == "sales" or (len(block.index) == 1 and block.size == self.game.count(table))
        if not whole or not isinstance(self.block.component(table), pyo.Set):
            return block.keys(self.game)
        return self.set_of(table, block.period is None)

    def set_of(self, table: str, timed: bool) -> Any:
        own = self.block.component(table)
        return self.block.periods * own if timed and self.game.has_periods else own
