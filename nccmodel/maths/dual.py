"""Vectors that carry their exact derivatives by many parameters: forward-mode differentiation.

Code that is written for NumPy vectors runs on these unchanged, as far as it keeps to the operations below.
Any other raises TypeError, so a derivative is never dropped in silence. Derivatives are worked out only when
they are asked for, so a result that nobody reads costs no more than its values.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import sparse

from nccmodel.maths.functions import Array

Rates: TypeAlias = sparse.csr_array  # a row for each value, and a column for each parameter

# The partial derivatives of each operation by its operands, given the operands and the result.
_PARTIALS: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda a, b, r: 1.0, lambda a, b, r: 1.0),
    np.subtract: (lambda a, b, r: 1.0, lambda a, b, r: -1.0),
    np.multiply: (lambda a, b, r: b, lambda a, b, r: a),
    np.divide: (lambda a, b, r: np.divide(1.0, b), lambda a, b, r: -r / b),
    np.power: (
        lambda a, b, r: np.where(b == 0, 0, b * np.power(a, b - 1.0)),
        lambda a, b, r: np.where(r == 0, 0, r * np.log(a)),
    ),
    np.maximum: (lambda a, b, r: a >= b, lambda a, b, r: a < b),
    np.minimum: (lambda a, b, r: a <= b, lambda a, b, r: a > b),
    np.negative: (lambda a, r: -1.0,),
    np.absolute: (lambda a, r: np.where(a < 0, -1.0, 1.0),),
    np.exp: (lambda a, r: r,),
    np.log: (lambda a, r: 1 / a,),
    np.sqrt: (lambda a, r: 0.5 / r,),
}


class Dual(NDArrayOperatorsMixin):
    """A vector of `values`, and their `rates` of change. It is never changed once made."""

    def __init__(self, values: Array, find_rates: Callable[[], Rates]) -> None:
        self.values, self._find_rates = values, find_rates

    @cached_property
    def rates(self) -> Rates:
        with np.errstate(all="ignore"):
            return self._find_rates()

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: slice | Array) -> Dual:
        return Dual(self.values[key], lambda: self.rates[key])

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise TypeError("this operation would drop the derivatives")

    def __array_ufunc__(self, operation: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        plain = [values_of(operand) for operand in operands]
        with np.errstate(all="ignore"):
            result = operation(*plain)
        if result.dtype == bool:
            return result
        if operation not in _PARTIALS:
            return NotImplemented
        partials = [lambda partial=partial: partial(*plain, result) for partial in _PARTIALS[operation]]
        return chained(result, list(zip(operands, partials)))

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Any:
        return _FUNCTIONS[function](*operands, **options) if function in _FUNCTIONS else NotImplemented

    def astype(self, kind: type, copy: bool = True) -> Dual:
        if kind is not float:
            raise TypeError("only floats carry derivatives")
        return self

    def clip(self, least: float) -> Any:
        return np.maximum(self, least)

    def max(self, **options: Any) -> float:
        """A plain number, fit only for a size or a threshold."""
        return self.values.max(**options)

    def matching(self, group: Array, extremes: Array, sign: float) -> Dual:
        """Each group's greatest (sign 1) or least value. Of members that tie, the one that pulls ahead."""

        def find_rates() -> Rates:
            tied = np.flatnonzero(self.values == extremes[group])
            tied = tied[np.argsort(-sign * self.rates[tied].sum(axis=1), kind="stable")]
            groups, first = np.unique(group[tied], return_index=True)
            return _gathering(groups, tied[first], (len(extremes), len(self))) @ self.rates

        return Dual(extremes, find_rates)


def values_of(numbers: Any) -> Any:
    return numbers.values if isinstance(numbers, Dual) else numbers


def chained(values: Array, links: Sequence[tuple[Any, Callable[[], Any]]]) -> Any:
    """Values that depend on some vectors entry by entry, given each vector and the derivative by it."""
    moving = [(operand, partial) for operand, partial in links if isinstance(operand, Dual)]
    if not moving:
        return values

    def find_rates() -> Rates:
        first, *others = (_scaled(operand.rates, partial()) for operand, partial in moving)
        return sum(others, first)

    return Dual(values, find_rates)


def _scaled(rates: Rates, factor: Any) -> Rates:
    """Each row times its factor. A product with 0 is 0, even if the other side is infinite."""
    if np.ndim(factor) == 0 and factor == 1:
        return rates
    if np.ndim(factor):
        factor = np.repeat(factor, np.diff(rates.indptr))
    entries = np.where((rates.data == 0) | (factor == 0), 0.0, rates.data * factor)
    return sparse.csr_array((entries, rates.indices, rates.indptr), rates.shape)


def _gathering(rows: Array, columns: Array, shape: tuple[int, int]) -> Rates:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)


def _where(condition: Array, a: Any, b: Any) -> Dual:
    values = np.where(condition, values_of(a), values_of(b))
    return chained(values, [(a, lambda: condition), (b, lambda: ~condition)])


def _concatenate(vectors: Sequence[Any]) -> Dual:
    def find_rates() -> Rates:
        width = next(vector.rates.shape[1] for vector in vectors if isinstance(vector, Dual))
        rates = [v.rates if isinstance(v, Dual) else sparse.csr_array((len(v), width)) for v in vectors]
        return sparse.vstack(rates, format="csr")

    return Dual(np.concatenate([values_of(vector) for vector in vectors]), find_rates)


def _bincount(group: Array, weights: Dual, minlength: int) -> Dual:
    sums = np.bincount(group, weights.values, minlength).astype(float, copy=False)
    shape = len(sums), len(group)
    return Dual(sums, lambda: _gathering(group, np.arange(len(group)), shape) @ weights.rates)


_FUNCTIONS: dict[Any, Callable[..., Dual]] = {
    np.where: _where,
    np.concatenate: _concatenate,
    np.append: lambda vector, more: _concatenate([vector, np.atleast_1d(more)]),
    np.repeat: lambda vector, counts: vector[np.repeat(np.arange(len(vector)), counts)],
    np.bincount: _bincount,
}
