"""Matching what users type to observations and parameters: a `*` stands for any row or period, and a
period's date may be spelled in any way."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.game.game import Game
from nccmodel.tables.headers import suggestion
from nccmodel.tables.moments import respelled

# A period ends with its address, which may be one term of a sum or one member of same(...).
_PERIOD = re.compile(r"(@\s*)([^@,()]+?)(?=\s+[+-]\s|\s*[,)]|\s*$)")


def period_spellings(names: Iterable[str], game: Game) -> dict[str, str]:
    """The game's name for each. They are read together, so that 13/02/2025 can settle 01/02/2025."""
    names, periods = list(dict.fromkeys(names)), pd.Index(game.periods.names)
    return {
        name: found if found in periods else respelled([name], periods)[0]
        for name, found in zip(names, respelled(names, periods))
    }


def respelled_addresses(texts: Sequence[str], game: Game) -> list[str]:
    """With each period after an @ as the game spells it."""
    dated = [text for text in dict.fromkeys(texts) if "@" in text]
    spellings = period_spellings((name for text in dated for _, name in _PERIOD.findall(text)), game)
    changed = {text: _PERIOD.sub(lambda at: at[1] + spellings[at[2]], text) for text in dated}
    return [changed.get(text, text) for text in texts]


def assigned(
    given: Mapping[Any, Any], names: Sequence[Sequence[str]], argument: str, what: str, game: Game
) -> list[Any]:
    """For each item, which has several names, the value of the key that names fewest items; or None."""
    items: dict[str, set[int]] = defaultdict(set)
    for item, own in enumerate(names):
        for name in own:
            items[name].add(item)
    for name, spelled in zip(list(items), respelled_addresses(list(items), game)):
        items[spelled] |= items[name]
    keys = [str(key).strip() for key in given]
    named, faults, seen = [], [], dict[str, str]()
    for key, spelled, value in zip(keys, respelled_addresses(keys, game), given.values()):
        pattern = re.compile(".*".join(map(re.escape, spelled.split("*"))) + "(@.*)?", re.DOTALL)
        if spelled in seen:
            faults.append(Fault(f"{seen[spelled]!r} and {key!r} name the same {what}; keep one", argument))
        elif members := {item for name in filter(pattern.fullmatch, items) for item in items[name]}:
            named.append((members, value))
        else:
            faults.append(
                Fault(f"{key!r} names no {what}{suggestion(key, items)}; correct or remove it", argument)
            )
        seen[spelled] = key
    if faults:
        raise InputError(faults)
    values: list[Any] = [None] * len(names)
    for members, value in sorted(named, key=lambda pair: -len(pair[0])):
        for item in members:
            values[item] = value
    return values
