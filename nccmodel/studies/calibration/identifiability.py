"""What a Jacobian says of its parameters: which moves change nothing, and how well the rest are known."""

from __future__ import annotations

import numpy as np
from scipy.linalg import svd

from nccmodel.maths.functions import Array

_ALIKE = 1e-7  # columns of length 1 that cancel to this length cannot be told apart
_INVOLVED = 1e-4  # the least part that a parameter must have in a move that changes nothing


def singular_values(matrix: Array, full: bool = False) -> tuple[Array, Array, Array]:
    try:
        return np.linalg.svd(matrix, full)
    except np.linalg.LinAlgError:  # the quick method fails to converge on a few matrices
        return svd(matrix, full, lapack_driver="gesvd")


class Spectrum:
    """The singular values of the Jacobian, with its columns scaled to length 1 so that no unit matters."""

    def __init__(self, jacobian: Array) -> None:
        self.lengths = np.linalg.norm(jacobian, axis=0)
        self.flat = self.lengths == 0
        self.lengths[self.flat] = 1
        scaled = (jacobian / self.lengths)[:, ~self.flat]
        wide = scaled.shape[0] < scaled.shape[1]
        left, values, right = singular_values(scaled, wide)
        self.rank = int((values > _ALIKE).sum())
        self._left, self._values = left[:, : self.rank], values[: self.rank]
        spread = np.zeros((len(right), len(self.flat)))
        spread[:, ~self.flat] = right
        self._seen, self._unseen = spread[: self.rank], spread[self.rank :]

    def reduced(self, errors: Array) -> tuple[Array, Array]:
        """The same least-squares problem in few rows, less the rounding that makes idle moves seem useful."""
        return self._values[:, None] * self._seen * self.lengths, self._left.T @ errors

    @property
    def undetermined(self) -> Array:
        return self.flat | (np.linalg.norm(self._unseen, axis=0) > _INVOLVED)

    @property
    def idle_moves(self) -> Array:
        """A row for each independent move that changes nothing, with 1 for its largest entry."""
        moves = np.vstack([np.eye(len(self.flat))[self.flat], self._unseen / self.lengths])
        return moves / np.abs(moves).max(axis=1, keepdims=True)

    @property
    def covariance_root(self) -> Array:
        """R'R is the parameters' covariance, if every error has a standard deviation of 1."""
        return self._seen / self._values[:, None] / self.lengths
