"""The choice of the cutoff radius, which trades the near field's cost against the far field's."""

from math import prod

import numpy as np
from scipy.spatial import KDTree

from mellg.physics.stray_field.far_field.grid import Axis, Resolution, grid_axes
from mellg.physics.stray_field.geometry.magnet_mesh import MagnetMesh

_SMALLEST_CUTOFF = 1.51  # in typical cell sizes
_CUTOFF_GROWTH = 1.15  # from one trial to the next
_SAMPLES = 128  # vertices whose neighbours are counted
_SUPPORT_MARGIN = 1.4  # cell sizes beyond the cutoff, within which two vertices' cells interact

# Rough times in nanoseconds, for one evaluation of the field.
_NEIGHBOUR_COST = 6  # in the near field, including a part of its set-up
_STENCIL_POINT_COST = 1.2
_FFT_POINT_COST = 16


def choose_cutoff(magnet: MagnetMesh, resolution: Resolution) -> float:
    """Return the cutoff, in the magnet's unit of length, at which an evaluation is cheapest.

    A larger cutoff gives each vertex more neighbours in the near field, but makes the far field's
    grid coarser. The cutoff grows from the smallest allowed for as long as the cost falls.
    """
    support_widths = magnet.supports.high - magnet.supports.low
    cell_sizes = support_widths.max(axis=1) / 2
    tree = KDTree(magnet.points)
    sample = np.argsort(magnet.nodes, kind="stable")[:: magnet.vertex_count // _SAMPLES + 1]
    periods = magnet.periods[magnet.periods > 0]

    def mean_neighbours(cutoff: float) -> float:
        """Estimate the number of vertices, images included, in the near field of a vertex."""
        radii = cutoff + _SUPPORT_MARGIN * cell_sizes[sample]
        neighbours = tree.query_ball_point(magnet.points[sample], radii, return_length=True)
        images = np.maximum(2 * radii[:, None] / periods, 1).prod(axis=1)
        return (neighbours * images).mean()

    def mean_stencil_points(cutoff: float, axes: list[Axis]) -> float:
        """Estimate the number of grid points onto which a vertex spreads its charges."""
        sides = [
            np.minimum(widths / (cutoff * axis.step) + axis.order, axis.size)
            for widths, axis in zip(support_widths.T, axes, strict=True)
        ]
        return np.prod(sides, axis=0).mean()

    def cost_per_vertex(cutoff: float) -> float:
        axes = grid_axes(magnet, cutoff, resolution)
        fft_points = prod(_fft_points(axis) for axis in axes)
        return (
            _NEIGHBOUR_COST * mean_neighbours(cutoff)
            + _STENCIL_POINT_COST * mean_stencil_points(cutoff, axes)
            + _FFT_POINT_COST * fft_points / magnet.vertex_count
        )

    cutoff = _SMALLEST_CUTOFF * float(np.median(cell_sizes))
    cost = cost_per_vertex(cutoff)
    while True:
        next_cost = cost_per_vertex(_CUTOFF_GROWTH * cutoff)
        if not next_cost < cost:
            return cutoff
        cutoff *= _CUTOFF_GROWTH
        cost = next_cost


def _fft_points(axis: Axis) -> float:
    """Return about how many points the convolution handles along an axis, with zero padding."""
    if axis.thin or axis.periodic:
        return float(axis.distinct_size)
    return 2.0 * axis.distinct_size
