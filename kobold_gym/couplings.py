"""How a model holds its couplings: a sparse matrix, or one number shared by every pair."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .support.arrays import Array, Floats, frozen
from .support.checks import real_array
from .support.machine import TooLargeError, require_memory

MAX_SPINS = 10_000_000
# Peak bytes for each coupling while a symmetric sparse matrix is built from a list of pairs.
BYTES_PER_COUPLING = 160


def require_size(n_spins: int, n_couplings: int = 0) -> None:
    """Refuse a model that is past the limit on spins or whose couplings do not fit in memory."""
    if n_spins < 1:
        raise ValueError("a model needs at least one spin")
    if n_spins > MAX_SPINS:
        raise TooLargeError(f"a model has at most {MAX_SPINS:,} spins, not {n_spins:,}")
    require_memory(BYTES_PER_COUPLING * n_couplings, f"A model with {n_couplings:,} couplings")


@dataclass(frozen=True, eq=False)
class Couplings:
    """`J_ij = listed[i, j] + uniform` for `i != j`. At most one of the two terms is in use."""

    listed: Any  # a symmetric scipy.sparse.csr_array with a zero diagonal
    uniform: float = 0.0

    @classmethod
    def all_pairs(cls, n_spins: int, strength: float) -> "Couplings":
        """The same coupling between every two spins, in memory proportional to N."""
        require_size(n_spins)
        return cls(sparse.csr_array((n_spins, n_spins)), strength if n_spins > 1 else 0.0)

    @classmethod
    def from_matrix(cls, matrix: Any) -> "Couplings":
        """Read a triangular or symmetric matrix, dense or sparse. Each pair counts once."""
        if not sparse.issparse(matrix):
            matrix = real_array(matrix, "couplings")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"couplings must be a square matrix, not of shape {matrix.shape}")
        n_spins = matrix.shape[0]
        require_size(n_spins)
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.data = real_array(matrix.data, "couplings")
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if (on_diagonal := np.flatnonzero(matrix.diagonal())).size:
            i = on_diagonal[0]
            raise ValueError(
                f"couplings[{i}, {i}] is {matrix[i, i]:g}, but a spin has no coupling to itself: "
                "keep the diagonal zero and pass linear terms as fields="
            )
        upper, lower = sparse.triu(matrix, format="csr"), sparse.triu(matrix.T, format="csr")
        if upper.nnz and lower.nnz:
            _require_mirrored(upper, lower)
        half = upper if upper.nnz else lower
        if 0 < half.nnz == n_spins * (n_spins - 1) // 2 and (half.data == half.data[0]).all():
            return cls.all_pairs(n_spins, float(half.data[0]))
        listed = sparse.csr_array(half + half.T)
        listed.sort_indices()
        return cls(listed)

    @property
    def n_spins(self) -> int:
        return int(self.listed.shape[0])

    @property
    def count(self) -> int:
        """The number of coupled pairs."""
        n = self.n_spins
        return n * (n - 1) // 2 if self.uniform else int(self.listed.nnz) // 2

    @cached_property
    def single_precision(self) -> Array:
        """The dense symmetric matrix in float32, as observations carry it."""
        dense = self.listed.toarray() + self.uniform * (1 - np.eye(self.n_spins))
        return frozen(dense.astype(np.float32))

    def times(self, spins: Floats) -> Floats:
        """`sum_j J_ij s_j` for every spin of a batch of states, shape `(B, N)`."""
        if self.uniform:
            return np.asarray(self.uniform * (spins.sum(axis=1, keepdims=True) - spins))
        return np.asarray((self.listed @ spins.T).T)

    def absolute_sums(self) -> Floats:
        """`sum_j |J_ij|` for every spin."""
        return np.asarray(abs(self.listed).sum(axis=1) + abs(self.uniform) * (self.n_spins - 1))

    def row(self, spin: int) -> tuple[Array, Floats]:
        """The neighbours of one spin and its couplings to them."""
        if self.uniform:
            others = np.delete(np.arange(self.n_spins), spin)
            return others, np.full(others.size, self.uniform)
        span = slice(*self.listed.indptr[spin : spin + 2])
        return self.listed.indices[span].astype(np.intp), frozen(self.listed.data[span])

    def pairs(self) -> tuple[Array, Array, Floats]:
        """`(i, j, J)` for every coupled pair, with `i < j`, in row order."""
        if self.uniform:
            require_size(self.n_spins, self.count)
            i, j = np.triu_indices(self.n_spins, 1)
            return i, j, np.full(i.size, self.uniform)
        upper = sparse.triu(self.listed, format="coo")
        return upper.row.astype(np.intp), upper.col.astype(np.intp), upper.data


def _require_mirrored(upper: Any, lower: Any) -> None:
    """The two triangles may differ by the rounding of a matrix product, and no more."""
    gap = abs(upper - lower).tocoo()
    if gap.nnz and gap.data.max() > 1e-14 * abs(upper).max():
        worst = gap.data.argmax()
        i, j = gap.row[worst], gap.col[worst]
        raise ValueError(
            f"couplings must be triangular or symmetric, but [{i}, {j}] is {upper[i, j]} and "
            f"[{j}, {i}] is {lower[i, j]}. If both halves count, pass J + J.T"
        )
