"""The dense algebra of the multifrontal method: assembling and eliminating a frontal matrix.

A factorisation here is L S Lᵀ, with L lower triangular and the signs S of a `SignPattern`. For a
positive definite matrix S is the identity. Arrays are column-major, so that BLAS works in place,
and reach the C loops as their transposes. Only the lower triangle of a symmetric one is valid.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from mellg.arrays import Floats, Ints
from mellg.errors import RunError
from mellg.runtime.native import bind
from mellg.solvers.linalg.cholesky.structure import LOOPS, Supernode, unknowns_of
from mellg.solvers.linalg.signs import SignPattern

_UNBLOCKED_NODES = 32  # up to which a plain loop factorises a quasi-definite block
# A panel is stored in tiles of this many columns and rows: see loops.c.
_TILE_COLUMNS = 3
_TILE_ROWS = 4


class UpperTriangle(NamedTuple):
    """The blocks of a symmetric sparse matrix on and above its diagonal, in elimination order."""

    pattern: sparse.csr_array  # a row for each node; each entry is one plus its index in `blocks`
    blocks: Floats  # (blocks, unknowns at a node, unknowns at a node)


class Front(NamedTuple):
    """The frontal matrix [[F11, F21ᵀ], [F21, F22]] on a supernode's pivots (1) and border (2)."""

    F11: Floats
    F21: Floats
    F22: Floats


def assemble_front(
    supernode: Supernode, matrix: UpperTriangle, updates: list[tuple[Ints, Floats]]
) -> Front:
    """Return a supernode's frontal matrix: its columns of the matrix, plus its children's updates.

    Each of the `updates` is a child's border and its Schur complement on that border. The list is
    emptied on the way, so that each is freed as soon as it has been added.
    """
    block = matrix.blocks.shape[1]
    nodes = np.concatenate([np.arange(supernode.first, supernode.last), supernode.border])
    columns = _pivot_columns(supernode, nodes, matrix)
    pivots = columns.shape[1]
    border = len(columns) - pivots
    front = Front(
        F11=np.array(columns[:pivots], order="F"),
        F21=np.array(columns[pivots:], order="F"),
        F22=np.zeros((border, border), order="F"),
    )
    extend_add = bind(LOOPS, "extend_add")
    while updates:
        child_border, update = updates.pop(0)
        rows = unknowns_of(np.searchsorted(nodes, child_border), block)
        extend_add(len(rows), rows, update.T, pivots, border, front.F11.T, front.F21.T, front.F22.T)
    return front


def _pivot_columns(supernode: Supernode, nodes: Ints, matrix: UpperTriangle) -> Floats:
    """Return a supernode's columns of the matrix as a dense array, with the rows of these nodes."""
    pattern = matrix.pattern
    block = matrix.blocks.shape[1]
    width = supernode.last - supernode.first
    start = pattern.indptr[supernode.first : supernode.last + 1]
    entries = slice(start[0], start[-1])
    row_nodes = np.repeat(np.arange(width), np.diff(start))
    column_nodes = np.searchsorted(nodes, pattern.indices[entries])
    block_indices = pattern.data[entries].astype(np.int64) - 1
    rows = np.zeros((width, block, len(nodes), block))
    rows[row_nodes, :, column_nodes] = matrix.blocks[block_indices]
    return rows.reshape(width * block, len(nodes) * block).T


def panel_size(pivots: int, border: int) -> int:
    """Return how many numbers, with padding, the panel of a supernode with these unknowns holds."""
    tiles = 0
    for first_column in range(0, pivots, _TILE_COLUMNS):
        rows = pivots + border - first_column
        tiles += (rows + _TILE_ROWS - 1) // _TILE_ROWS
    return _TILE_COLUMNS * _TILE_ROWS * tiles


def eliminate(front: Front, signs: SignPattern, panel: Floats) -> Floats:
    """Eliminate the pivots of a front, which is overwritten, and return the Schur complement.

    With F11 = L11 S L11ᵀ and F21 = L21 S L11ᵀ, this writes [L11⁻¹; −L21 L11⁻¹] into `panel` and
    returns F22 − L21 S L21ᵀ.
    """
    F11, F21, F22 = front
    inverse, _ = lapack.dtrtri(_signed_cholesky(F11, signs), lower=True, overwrite_c=True)
    if len(F21):
        F21 = blas.dtrmm(1.0, inverse, F21, side=1, lower=True, trans_a=1, overwrite_b=True)
        F22 = _schur_update(F22, F21, signs)  # F21 held L21 S, and now holds L21
        F21 = blas.dtrmm(-1.0, inverse, F21, side=1, lower=True, overwrite_b=True)
    single = panel.dtype == np.float32
    bind(LOOPS, "pack")(len(inverse), len(F21), inverse.T, F21.T, panel, single)
    return F22


def _schur_update(F22: Floats, X: Floats, signs: SignPattern) -> Floats:
    """Return F22 − X S Xᵀ, in the memory of F22 if possible, and overwrite X with X S."""
    F22 = blas.dsyrk(-1.0, X, 1.0, F22, lower=True, overwrite_c=True)
    # That subtracted the columns with a negative sign too, so they are added back twice.
    for component in signs.negative_components:
        columns = X[:, component :: signs.block]
        columns *= -1
        F22 = blas.dsyrk(2.0, columns, 1.0, F22, lower=True, overwrite_c=True)
    return F22


def _signed_cholesky(F: Floats, signs: SignPattern) -> Floats:
    """Return the lower triangular L with F = L S Lᵀ. F may be overwritten."""
    if not signs.negative:
        F, failed = lapack.dpotrf(F, lower=True, overwrite_a=True)
    elif len(F) <= _UNBLOCKED_NODES * signs.block:
        F = np.asfortranarray(F)
        failed = bind(LOOPS, "signed_cholesky")(len(F), signs.block, signs.negative, F.T)
    else:
        return _signed_cholesky_by_halves(F, signs)
    if failed:
        raise RunError("a matrix that should be positive definite is not, to rounding.")
    return F


def _signed_cholesky_by_halves(F: Floats, signs: SignPattern) -> Floats:
    """Overwrite F with the L of F = L S Lᵀ, by a recursion that leaves most work to BLAS."""
    nodes = len(F) // signs.block
    half = nodes // 2 * signs.block
    L11 = _signed_cholesky(F[:half, :half], signs)
    L21 = blas.dtrsm(1.0, L11, F[half:, :half], side=1, lower=True, trans_a=1)  # still times S
    schur_complement = _schur_update(F[half:, half:], L21, signs)
    F[:half, :half] = L11
    F[half:, :half] = L21
    F[half:, half:] = _signed_cholesky(schur_complement, signs)
    return F
