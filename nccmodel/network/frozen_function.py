"""A function that is called later, but with the data that it had when it was given."""

from __future__ import annotations

import contextlib
import copy
import types
from collections.abc import Callable
from typing import Any


class FrozenFunction:
    """A joint cost is traced anew whenever its firm's edges change, and must then be the same cost."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._live, self._frozen = function, _snapshot(function, {})

    def __call__(self, argument: Any) -> Any:
        try:
            return self._frozen(argument)
        except (LookupError, NameError):  # it uses data that was filled in only after it was given
            self._frozen = _snapshot(self._live, {})
            return self._frozen(argument)


def frozen(source: Any) -> Any:
    return FrozenFunction(source) if callable(source) and not isinstance(source, FrozenFunction) else source


def _snapshot(value: Any, seen: dict[int, Any], home: dict[str, Any] | None = None) -> Any:
    """A copy of data, or of a function with the variables that it reads. Libraries are left alone."""
    if id(value) in seen:
        return seen[id(value)]
    if not isinstance(value, types.FunctionType):
        with contextlib.suppress(Exception):  # modules and open files cannot be copied, and are no data
            return copy.deepcopy(value)
        return value
    if home is not None and value.__globals__ is not home and not value.__closure__:
        return value
    home, names = value.__globals__, dict(value.__globals__)
    cells = tuple(types.CellType() for _ in value.__closure__ or ())
    twin = seen[id(value)] = types.FunctionType(value.__code__, names, value.__name__, None, cells)
    twin.__defaults__, twin.__kwdefaults__ = (
        _snapshot(value.__defaults__, seen),
        _snapshot(value.__kwdefaults__, seen),
    )
    for name in _global_names(value.__code__) & names.keys():
        names[name] = _snapshot(names[name], seen, home)
    for cell, original in zip(cells, value.__closure__ or ()):
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            cell.cell_contents = _snapshot(original.cell_contents, seen, home)
    return twin


def _global_names(code: types.CodeType) -> set[str]:
    inner = (_global_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*inner)
