"""The near field's potential of m, integrated against the charges of target elements."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np
from scipy import sparse

from mellg.arrays import Floats, Ints
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh
from mellg.physics.stray_field.near_field.tables import (
    clearance_spheres,
    quadrature_points,
    shape_hashes,
    source_tables,
)
from mellg.physics.stray_field.near_field.targets import Targets
from mellg.runtime.native import bind

_LOOPS = Path(__file__).with_suffix(".c")
_CACHED_PAIRS = 2**17  # integrals of pairs that are remembered, if the mesh repeats its cells
_NUMBERS_PER_PAIR = 10  # in the C struct `CachedPair`
_OUTPUT_ENTRIES = 2**19  # that one call of the C loop may return, unless a single target has more


class Blocks(NamedTuple):
    """Some 3 × 3 blocks of a matrix between vertices, in coordinate format."""

    rows: Ints
    columns: Ints
    values: Floats  # (blocks, 3, 3)


class NearPotential:
    """The potential of a magnet's charges as a linear function of m, for the near field's kernel.

    That kernel is 1/r − Σ cₙ r²ⁿ up to r = 1, where c are the `far_coefficients`.
    """

    def __init__(self, magnet: MagnetMesh, far_coefficients: Floats) -> None:
        self._points = magnet.points
        tables = source_tables(magnet)
        face_count = len(tables.faces)
        vertex_count = magnet.vertex_count
        source_count = len(tables.sources)
        cache_size = 1
        if len(np.unique(tables.shape_hashes)) < source_count / 2:
            cache_size = _CACHED_PAIRS

        # These are the groups of arguments of `integrate_potentials`, which documents them.
        kernel = (far_coefficients, tables.rule_weights)
        faces = (tables.faces, face_count)
        sources = (tables.sources, tables.topology, tables.densities, source_count)
        tree = (tables.tree, len(tables.tree) // 2)
        scratch = (
            vertex_count,
            np.full(face_count + vertex_count, -1),
            np.zeros(face_count + vertex_count + len(tables.tree), np.int64),
            np.zeros(3 * face_count + 9 * vertex_count),
        )
        cache = (
            cache_size,
            np.zeros(2 * cache_size + 1, np.int32),
            np.zeros((cache_size, _NUMBERS_PER_PAIR)),
            tables.shape_hashes,
        )
        self._integrate_potentials = bind(
            _LOOPS, "integrate_potentials", *kernel, *faces, *sources, *tree, *scratch, *cache
        )
        capacity = max(_OUTPUT_ENTRIES, 3 * vertex_count)
        self._columns = np.zeros(capacity, np.int32)
        self._values = np.zeros((capacity, 1, 3))

    def energy_blocks(self, targets: Targets) -> Iterator[Blocks]:
        """Yield ∫ ρ U over the targets as a bilinear form in m, for some targets at a time.

        The rows belong to the m that makes the targets' charges ρ, and the columns to the m that
        makes the potential U.
        """
        while len(targets):
            done, integrals = self._integrate(targets)
            yield _multiply_by_charges(targets[:done], integrals)
            targets = targets[done:]

    def _integrate(self, targets: Targets) -> tuple[int, sparse.bsr_array]:
        """Integrate the potential over as many of the first targets as the output has room for.

        Return their number, and a matrix that the next call overwrites. It has a row for each of
        their test functions, and gives the mean of that function times the potential of m.
        """
        corners = self._points[targets.corners]
        rule = targets.rule
        weights = targets.test_weights
        test_count = len(weights)
        # Unlike `hash`, a CRC is the same in every run, and so the rounding errors are too.
        hashes = shape_hashes(corners, seed=crc32(rule.points.tobytes()))
        spheres = clearance_spheres(corners, targets.aspect_ratios)
        quadrature = (len(rule.weights), quadrature_points(corners, rule), test_count, weights)
        start = np.zeros(len(targets) * test_count + 1, np.int64)
        output = (len(self._columns), start, self._columns, self._values)
        done = int(self._integrate_potentials(len(targets), hashes, spheres, *quadrature, *output))

        row_count = done * test_count
        used = start[row_count]
        entries = (self._values[:used], self._columns[:used], start[: row_count + 1])
        return done, sparse.bsr_array(entries, (row_count, 3 * len(self._points)))


def _multiply_by_charges(targets: Targets, integrals: sparse.bsr_array) -> Blocks:
    """Multiply the potential's `integrals` by the targets' charges, and sum them at each vertex."""
    test_count = integrals.shape[0]
    vertex_of_corner = targets.corners.ravel()
    corners_per_test = len(vertex_of_corner) // test_count  # four in a cell, and one in a face
    by_vertex = np.argsort(vertex_of_corner, kind="stable")
    vertices, first = np.unique(vertex_of_corner[by_vertex], return_index=True)
    entries = (
        targets.charges.reshape(-1, 3, 1)[by_vertex],
        by_vertex // corners_per_test,
        np.append(first, len(by_vertex)),
    )
    product = sparse.bsr_array(entries, (3 * len(vertices), test_count)) @ integrals
    rows = vertices.repeat(np.diff(product.indptr))
    return Blocks(rows, product.indices, product.data[: product.indptr[-1]])
