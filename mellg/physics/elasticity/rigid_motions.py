"""The rigid motions that the supports leave to each separate body."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.mesh.periodic import find_components
from mellg.model.model import Model
from mellg.runtime.parallel import Comm, global_sum
from mellg.system.algebra.vectors import normalised
from mellg.system.layout import Layout
from mellg.system.null_space import Motions


class _Bodies(NamedTuple):
    """The connected pieces of the mesh."""

    of_node: Ints
    """The body of each owned node."""
    points: Floats
    """The owned nodes, shifted so that a body that crosses a periodic seam is in one piece."""
    repeats: Sequence[Floats]
    """For each body, the shifts after which it meets itself, as rows."""


def _find_bodies(model: Model) -> _Bodies:
    body = model.body
    domain = model.domain
    labels = offsets = repeats = None
    if domain.data is not None:
        clusters = find_components(domain.data.cells, len(domain.data.points), domain.seams)
        labels = clusters.labels
        offsets = clusters.offsets
        repeats = clusters.repeats
    points = body.coordinates[: body.owned] + body.by_vertex.scatter(offsets) * domain.periods
    shifts = [periods * domain.periods for periods in body.comm.bcast(repeats)]
    return _Bodies(body.by_vertex.scatter(labels), points, shifts)


def _centred_positions(comm: Comm, bodies: _Bodies) -> Floats:
    """Return each node's position from its body's centre, over that body's radius of gyration."""
    body_count = len(bodies.repeats)
    node_counts = global_sum(comm, np.bincount(bodies.of_node, minlength=body_count))

    def body_means(values: Floats) -> Floats:
        """Return, at each node, the mean of nodal values over that node's body."""
        sums = global_sum(comm, np.bincount(bodies.of_node, values, body_count))
        return (sums / node_counts)[bodies.of_node]

    points = bodies.points - np.column_stack([body_means(x) for x in bodies.points.T])
    radii = np.sqrt(body_means((points**2).sum(axis=1)))
    return points / np.where(radii > 0, radii, 1)[:, None]


def free_rigid_motions(model: Model, layout: Layout, is_fixed: Bools) -> Motions:
    """Return a basis of each body's rigid motions that move no fixed component of u.

    `is_fixed` flags those components, as (nodes, 3).
    """
    bodies = _find_bodies(model)
    points = _centred_positions(model.comm, bodies)
    translations = [np.tile(axis, (len(points), 1)) for axis in np.eye(3)]
    rotations = [np.cross(axis, points) for axis in np.eye(3)]
    rows = np.array([layout.pack({"u": motion}) for motion in (*translations, *rotations)])
    body_of_entry = np.zeros(layout.x_size, int)
    layout.view(body_of_entry, "u")[:] = bodies.of_node[:, None]
    all_motions = Motions(model.comm, rows, body_of_entry, bodies.repeats)

    # A motion is free if it lies in the null space of the Gram matrix on the fixed components.
    fixed_entries = layout.pack({"u": is_fixed.astype(float)})
    resistance = all_motions.gram_matrices(rows * fixed_entries)
    for matrix, repeats in zip(resistance, bodies.repeats, strict=True):
        for direction in normalised(repeats):  # an endless body can turn only about its own axis
            matrix[3:, 3:] += np.eye(3) - np.outer(direction, direction)
    values, vectors = np.linalg.eigh(resistance)
    is_free = values <= 1e-13 * values.max(axis=1, keepdims=True)
    free = all_motions.combined(vectors.mT * is_free[:, :, None])

    # A body that is a line of nodes does not move when it turns about that line.
    rows = free.rows * (1 - fixed_entries)
    moves = free.largest_by_body(rows) > 1e-9
    rows = rows * moves[body_of_entry].T
    return replace(free, rows=rows[moves.any(axis=0)])
