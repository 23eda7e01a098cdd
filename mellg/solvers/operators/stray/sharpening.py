"""From the nodal values of m to the piecewise linear field whose energy is taken.

With the lumped and the consistent mass L and M, linear interpolation keeps only the share L⁻¹M of
each wave's square, while the equation of motion weighs all of it. So m is first multiplied by
p(X), where X = 1 − L⁻¹M, and p(x) is close to 1/√(1 − x) but never above.

Where a node is not at the centre of its cells, as on the faces of a film, X turns part of a smooth
wave into a ripple, which has no field. A small rotation before it, exp [X, Y], cancels that: Y is
a Laplacian, which is zero for smooth waves and about constant for ripples.

Neither step gives the field more than the lumped norm of m, so its energy is at most Km V. Neither
changes a uniform m, or the total moment.
"""

from collections.abc import Callable
from math import comb, sqrt

import numpy as np
from scipy import sparse

from mellg.arrays import Floats, Ints
from mellg.runtime.native import bind
from mellg.solvers.operators.stray.charges import Sites
from mellg.solvers.operators.stray.near import PRODUCTS

# Where p touches 1/√(1 − x), all of whose derivatives are positive: so it lies below in between.
# On any mesh x ends at 4/5, and 2/3 is that of a flip through a film of one cell.
_CONTACTS = np.array([0, 1 / 3, 2 / 3])
# p stays this many x² lower, as quadrature may overrate a rough state of flat cells by 1%.
_MARGIN = 0.05
_SERIES_TERMS = 56
# The bound on Y. That flip then has about (1 − 1/√3) / (2/3), which cancels its ripple.
_LARGEST_Y = 1.45
_TURN = 0.8 * _LARGEST_Y / 2  # bounds the commutator
# 1 + B + c B² lengthens nothing, for an antisymmetric B up to that size.
_ROTATION = np.array([(1 - sqrt(1 - _TURN**2)) / _TURN**2, 1, 1])


def _inverse_root() -> Floats:
    """The coefficients of p, the highest first."""
    count = 2 * len(_CONTACTS)
    values = np.vander(_CONTACTS, count)
    slopes = np.roll(values, -1, axis=1) * np.arange(count)[::-1]
    root = (1 - _CONTACTS) ** -0.5
    wanted = np.append(root - _MARGIN * _CONTACTS**2, root**3 / 2 - 2 * _MARGIN * _CONTACTS)
    return np.asarray(np.linalg.solve(np.vstack([values, slopes]), wanted), dtype=float)


def _series() -> Floats:
    """Taylor's, which lies below as well. In a stack of layers x ends at 2/3, and it is exact."""
    return np.array([comb(2 * n, n) / 4**n for n in reversed(range(_SERIES_TERMS))])


def rings(root: Floats | None = None) -> int:
    """Of cells around a site, from which its sharpened value takes m."""
    return len(_inverse_root() if root is None else root) - 1 + 2 * (len(_ROTATION) - 1)


def _assembled(sites: Sites, blocks: Floats) -> sparse.csr_array:
    corners = sites.same[sites.mesh.cells].astype(np.int32)
    places = corners.repeat(4, axis=1).ravel(), np.tile(corners, 4).ravel()
    return sparse.csr_array((blocks.ravel(), places), (len(sites.same),) * 2)


def _laplacian(sites: Sites) -> sparse.csr_array:
    """Scaled by the finest cell around each, so that it is at most L."""
    cells, volumes = sites.mesh.cells, sites.mesh.volumes()
    slopes = sites.densities
    largest = 4 * np.linalg.eigvalsh(slopes.transpose(0, 2, 1) @ slopes)[:, -1]
    start, corners = sites.stars
    finest = np.maximum.reduceat(largest[corners // 4], start[:-1])
    np.maximum.at(finest, sites.same, finest.copy())
    around = finest[sites.same[cells]].max(axis=1)
    return _assembled(sites, slopes @ slopes.transpose(0, 2, 1) * (volumes / around)[:, None, None])


class Sharpening:
    """Takes a field at `sites`, which surround the `wanted` ones, and gives it at those.

    An `exact` energy needs no margin, and then even the roughest state keeps its whole norm.
    """

    def __init__(self, sites: Sites, wanted: Ints, *, exact: bool = False) -> None:
        mesh, root = sites.mesh, _series() if exact else _inverse_root()
        mass = _assembled(sites, np.multiply.outer(mesh.volumes() / 20, 1 + np.eye(4)))
        around = np.isin(np.arange(len(mesh.points)), wanted)
        for _ in range(rings(root)):
            around = mass @ around > 0
        self.sites = kept = np.flatnonzero(around)
        self._wanted = kept.searchsorted(wanted) if len(wanted) < len(kept) else slice(None)
        lumped = mass.sum(axis=1)[kept, None]
        x = (sparse.eye_array(len(kept)) - mass[kept][:, kept] / lumped).tocsr()
        y = (_laplacian(sites)[kept][:, kept] * (_LARGEST_Y / lumped)).tocsr()
        turn = x @ y - y @ x
        turn.data[np.abs(turn.data) < 1e-13] = 0  # inside a regular mesh the two commute
        turn.eliminate_zeros()
        self._lumped = lumped.repeat(4, axis=1)
        self._given, between, self._scratch, self._result = np.zeros((4, len(kept), 4))
        self._forward = (
            self._polynomial(turn, _ROTATION, self._given, between),
            self._polynomial(x, root, between, self._result),
        )
        self._backward = (
            self._polynomial(x, root, self._given, between),
            self._polynomial(turn, _ROTATION * [1, -1, 1], between, self._result),
        )

    def _polynomial(
        self, matrix: sparse.csr_array, coefficients: Floats, x: Floats, result: Floats
    ) -> Callable[[], float]:
        pattern = (np.asarray(part, np.int32) for part in (matrix.indptr, matrix.indices))
        rest = len(coefficients), coefficients, x, self._scratch, result
        return bind(PRODUCTS, "polynomial", len(x), *pattern, matrix.data, *rest)

    def __call__(self, m: Floats) -> Floats:
        """The result lasts until the next call."""
        self._given[:] = m
        for step in self._forward:
            step()
        return self._result[self._wanted]

    def transposed(self, force: Floats) -> Floats:
        self._given.fill(0)
        self._given[self._wanted] = force
        self._given /= self._lumped
        for step in self._backward:
            step()
        return self._result * self._lumped
