"""Bounds and weights by name, where a `*` stands for any row or period."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from nccmodel.errors import Fault, InputError
from nccmodel.tables.headers import suggestion


def assigned(given: Mapping[Any, Any], names: Sequence[Sequence[str]], argument: str, what: str) -> list[Any]:
    """For each item, which has several names, the value of the key that names fewest items; or None."""
    items: dict[str, set[int]] = defaultdict(set)
    for item, own in enumerate(names):
        for name in own:
            items[name].add(item)
    named, faults = [], []
    for key, value in given.items():
        pattern = re.compile(".*".join(map(re.escape, str(key).strip().split("*"))) + "(@.*)?", re.DOTALL)
        if members := {item for name in filter(pattern.fullmatch, items) for item in items[name]}:
            named.append((members, value))
        else:
            faults.append(
                Fault(f"{key!r} names no {what}{suggestion(str(key), items)}; correct or remove it", argument)
            )
    if faults:
        raise InputError(faults)
    values: list[Any] = [None] * len(names)
    for members, value in sorted(named, key=lambda pair: -len(pair[0])):
        for item in members:
            values[item] = value
    return values
