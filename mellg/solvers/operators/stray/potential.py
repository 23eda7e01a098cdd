"""The short-range potential of m, tested by the elements near it."""

from collections.abc import Iterator
from pathlib import Path
from zlib import crc32

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mellg.arrays import Floats, Ints
from mellg.runtime.native import bind
from mellg.solvers.operators.stray.charges import Sites, morton_order
from mellg.solvers.operators.stray.rules import cell_rule, face_rule
from mellg.solvers.operators.stray.targets import Targets, balls

_LEAF = 4  # sources in a leaf of the tree, as in near.c
_PAIRS = 2**17  # integrals that are remembered, if the cells repeat
_ROOM = 2**19  # entries that one call may return


def _face_table(corners: Floats) -> Floats:
    """One row a face, in the order of the C struct `Face`."""
    edges = np.roll(corners, -1, axis=1) - corners
    lengths = np.linalg.norm(edges, axis=2)
    along, normals = edges / lengths[..., None], np.cross(edges[:, 0], edges[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    fields = corners, along, np.cross(along, normals[:, None]), normals, lengths
    return np.hstack([field.reshape(len(corners), -1) for field in fields])


def _box_tree(corners: Floats) -> Floats:
    """Row b is the low and the high corner around rows 2b and 2b + 1. The second half is leaves."""
    leaves = 1 << ((len(corners) - 1) // _LEAF).bit_length()
    boxes = np.full((leaves * _LEAF, 6), 1e100)  # with the high corner negated
    boxes[: len(corners)] = np.hstack([corners.min(axis=1), -corners.max(axis=1)])
    levels = [boxes.reshape(leaves, _LEAF, 6).min(axis=1)]
    while len(levels[-1]) > 1:
        levels.append(np.minimum(levels[-1][::2], levels[-1][1::2]))
    return np.vstack([levels[-1], *levels[::-1]]) * np.repeat([1, -1], 3)


def _source_table(corners: Floats, aspects: Floats, measures: Floats, rule: Floats) -> Floats:
    """One row an element, in the order of the C struct `Source`."""
    ball = balls(corners, aspects)
    radii = np.linalg.norm(corners - ball[:, None, :3], axis=2).max(axis=1)
    points = corners.transpose(0, 2, 1) @ rule.T
    return np.column_stack([ball, radii, measures, points.reshape(-1, 3 * len(rule))])


def _shapes(corners: Floats, rule: int) -> NDArray[np.uint64]:
    """A hash that translates share, to 1e-11 of the reach. `rule` tells their rules apart."""
    steps = np.floor((corners[:, 1:] - corners[:, :1]) * 2.0**36 + 0.3).astype(np.int64)
    keys = np.full(len(corners), rule, np.uint64)
    for step in steps.reshape(len(corners), 3 * steps.shape[1]).view(np.uint64).T:
        keys = (keys ^ step) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(32)
    return keys


def _weighted(kind: Targets, tested: sparse.bsr_array) -> tuple[Ints, Ints, Floats]:
    corners = kind.corners.ravel()
    order = np.argsort(corners, kind="stable")
    rows, first = np.unique(corners[order], return_index=True)
    test = order // (len(corners) // tested.shape[0])
    entries = kind.charges.reshape(-1, 3, 1)[order], test, np.append(first, len(order))
    product = sparse.bsr_array(entries, (3 * len(rows), tested.shape[0])) @ tested
    return rows.repeat(np.diff(product.indptr)), product.indices, product.data[: product.indptr[-1]]


class Potential:
    """As a linear function of m."""

    def __init__(self, sites: Sites, softening: Floats) -> None:
        mesh, twin, points = sites.mesh, sites.mesh.sides.twin, sites.mesh.points
        cells, sides = mesh.cells, np.arange(len(twin)).reshape(-1, 4)
        unique, number = np.unique(np.maximum(sides, twin[sides]).ravel(), return_inverse=True)
        number = number.reshape(-1, 4)
        triangles, outer = mesh.triangles(unique), np.flatnonzero(twin[unique] < 0)
        faces, surface = _face_table(points[triangles]), triangles[outer]

        # The cells, then the faces of the surface with their last corner twice.
        a, b, c = points[surface.T]
        areas, inner, skin = np.cross(b - a, c - a) / 2, cell_rule(3), face_rule(5).padded(8)
        sizes, nothing = np.linalg.norm(areas, axis=1), np.full((len(outer), 1), -1)
        aspects = sites.aspects, sites.aspects[unique[outer] // 4]
        of_cells = points[cells], aspects[0], mesh.volumes(), inner.points
        of_faces = points[surface], aspects[1], sizes, skin.points
        sources = np.vstack([_source_table(*of_cells), _source_table(*of_faces)])
        signed = np.where(unique[number] == sides, number, ~number)
        links = np.block([[cells, signed], [surface, nothing, outer[:, None].repeat(4, axis=1)]])
        normals = areas * (sites.strength[surface[:, 0]] / sizes)[:, None]
        densities = np.vstack([sites.densities, normals[:, None].repeat(4, axis=1)])
        order = morton_order(sources[:, :3])
        tree = _box_tree(points[np.vstack([cells, surface[:, [0, 1, 2, 2]]])[order]])

        self._points, items = points, len(faces) + len(points)
        rules = np.vstack([inner.weights, skin.points.T * skin.weights])
        shapes = np.concatenate([_shapes(of_cells[0], 0), _shapes(of_faces[0], 1)])
        pairs = _PAIRS if len(np.unique(shapes)) < len(shapes) / 2 else 1
        self._test = bind(
            Path(__file__).with_name("near.c"),
            "test_potentials",
            *(softening, np.ascontiguousarray(rules), faces, len(faces)),
            *(sources[order], links[order], densities[order], len(order), tree, len(tree) // 2),
            *(len(points), np.full(items, -1), np.zeros(items + len(tree), np.int64)),
            np.zeros(3 * len(faces) + 9 * len(points)),
            *(pairs, np.zeros(2 * pairs + 1, np.int32), np.zeros((pairs, 10)), shapes[order]),
        )
        room = max(_ROOM, 3 * len(points))
        self._columns, self._values = np.zeros(room, np.int32), np.zeros((room, 1, 3))

    def energies(self, kind: Targets) -> Iterator[tuple[Ints, Ints, Floats]]:
        """The targets' charges times the potential, as rows, columns and blocks of 3 × 3."""
        tests, size = kind.tests, len(kind.rule.weights)
        rule = crc32(kind.rule.points.tobytes())  # the same in every run, and so the rounding
        while count := len(kind.corners):
            corners = self._points[kind.corners]
            points = np.ascontiguousarray(corners.transpose(0, 2, 1) @ kind.rule.points.T)
            start = np.zeros(count * len(tests) + 1, np.int64)
            shapes, around = _shapes(corners, rule), balls(corners, kind.aspects)
            given = count, shapes, around, size, points, len(tests), tests
            done = int(self._test(*given, len(self._columns), start, self._columns, self._values))
            start = start[: done * len(tests) + 1]
            entries = self._values[: start[-1]], self._columns[: start[-1]], start
            tested = sparse.bsr_array(entries, (len(start) - 1, 3 * len(self._points)))
            yield _weighted(kind[:done], tested)
            kind = kind[done:]
