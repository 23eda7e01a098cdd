"""Estimate the locking of linear tetrahedra, which make a body too stiff, without any solve.

Rays are cast from the surface along the inward normal. Each ray measures the thickness of the wall
that it crosses, and finds the cells across that wall. The wall is then given its lowest elastic
mode, and the spurious strain energy of linear elements is compared with the exact energy. The ratio
responds alike to flat cells, to few cells across, and to a Poisson's ratio near ½.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mellg.arrays import Bools, Floats, Ints
from mellg.mesh.data import MeshData
from mellg.mesh.tetrahedra import cell_geometry
from mellg.model.mandel import from_mandel, to_mandel

_MAX_RAYS = 1000
_MAX_CELLS_PER_RAY = 400  # a wall with more cells across is well resolved
# The barycentric coordinates of a ray's origin in its triangle, off every line of symmetry.
_RAY_ORIGIN = np.array([0.29, 0.34, 0.37])
_PARALLEL = 1e-9  # a ray that approaches a facet more slowly, in relative terms, is parallel to it
_ALIGNED = 0.9  # the cosine above which a wall's normal counts as lying along an axis
_SLENDER = 30  # area / thickness², above which a wall has low modes of its own


@dataclass(frozen=True)
class Locking:
    """The error of linear elements in the most compliant walls of a body."""

    excess: float  # (stiffness with linear elements) / (exact stiffness) − 1
    thickness: float  # of the thinnest of those walls, in m

    @property
    def frequency_error(self) -> float:
        """The relative error of an eigenfrequency, which scales as √stiffness."""
        return (1 + self.excess) ** 0.5 - 1


@dataclass(frozen=True)
class _Rays:
    """Rays that enter the body along the normals of boundary facets, with one row for each."""

    entry_sides: Ints  # numbered as in `Sides`: 4 × cell + the opposite corner
    origins: Floats  # in m
    directions: Floats  # inward unit normals
    areas: Floats  # the part of the surface that the ray represents, in m²


class _Segments(NamedTuple):
    """The pieces into which the cells cut the rays. Each array has an entry for each piece."""

    rays: Ints
    cells: Ints
    depths: Floats  # from the ray's origin to the middle of the piece, in m
    lengths: Floats  # in m

    def sum_by_ray(self, values: Floats) -> Floats:
        return np.bincount(self.rays, values)


class _Energies(NamedTuple):
    """The strain energies of a mode in the wall that each ray crosses, up to a common factor."""

    spurious: Floats  # what linear elements add
    exact: Floats


def estimate_locking(
    data: MeshData, material_of: Ints, moduli: Sequence[Floats], side_supports: Ints
) -> Locking:
    """Estimate by how much linear elements overstate the stiffness of a body.

    Parameters
    ----------
    data
        The whole mesh.
    material_of
        For each cell, the index of its material in `moduli`.
    moduli
        The stiffness of each material, as a 6×6 Mandel matrix in Pa.
    side_supports
        For each side of each cell: 0 if it is free, 1 if it is supported, and 2 if it lies in a
        periodic face.
    """
    rays = _cast_rays(data)
    segments, exit_sides = _trace_rays(data, rays)
    thickness = segments.sum_by_ray(segments.lengths)

    # A wall with two free faces bends. One with a supported face has a quarter-wave mode.
    supports = side_supports[rays.entry_sides] + side_supports[exit_sides]
    bending = _bending_energies(data, rays, segments, material_of, moduli)
    quarter_wave = _quarter_wave_energies(data, rays, segments)
    spurious = np.where(supports == 0, bending.spurious, quarter_wave.spurious)
    exact = np.where(supports == 0, bending.exact, quarter_wave.exact)

    usable = (exit_sides >= 0) & (supports < 2) & (thickness > 0)
    if not usable.any():
        return Locking(0.0, float(thickness.max()))

    wall_of_ray = _group_into_walls(thickness[usable], supports[usable])
    wall_areas = np.bincount(wall_of_ray, rays.areas[usable])

    def mean_by_wall(values: Floats) -> Floats:
        return np.bincount(wall_of_ray, (rays.areas * values)[usable]) / wall_areas

    wall_excess = mean_by_wall(spurious) / mean_by_wall(exact)
    wall_thickness = mean_by_wall(thickness)
    compliant = _compliant_walls(wall_areas, wall_thickness)
    return Locking(float(wall_excess[compliant].max()), float(wall_thickness[compliant].min()))


def _group_into_walls(thickness: Floats, supports: Ints) -> Ints:
    """Label each ray with a wall, counted from 0.

    Rays belong to one wall if their thicknesses round to the same octave and they have the same
    number of supported faces, which is 0 or 1.
    """
    octaves = np.rint(np.log2(thickness / thickness.min())).astype(int)
    _, labels = np.unique(2 * octaves + supports, return_inverse=True)
    return labels


def _compliant_walls(areas: Floats, thickness: Floats) -> Bools:
    """Flag the walls that are slender, and in any case the one with the largest area/thickness."""
    compliant = areas / thickness**2 > _SLENDER
    compliant[(areas / thickness).argmax()] = True
    return compliant


def _cast_rays(data: MeshData) -> _Rays:
    """Start a ray on each facet of a reproducible random sample of the boundary."""
    boundary_sides = np.flatnonzero(data.sides.twin < 0)
    sampled_fraction = min(1.0, _MAX_RAYS / len(boundary_sides))
    sides = np.random.default_rng(0).permutation(boundary_sides)[:_MAX_RAYS]

    corners = data.points[data.triangles(sides)]
    inward = np.cross(corners[:, 2] - corners[:, 0], corners[:, 1] - corners[:, 0])
    doubled_areas = np.linalg.norm(inward, axis=1)
    return _Rays(
        entry_sides=sides,
        origins=_RAY_ORIGIN @ corners,
        directions=inward / doubled_areas[:, None],
        areas=doubled_areas / 2 / sampled_fraction,
    )


def _trace_rays(data: MeshData, rays: _Rays) -> tuple[_Segments, Ints]:
    """Follow all rays from cell to cell until they leave the body.

    Returns their segments, and the side through which each ray leaves. That is −1 for a ray that
    is still inside after `_MAX_CELLS_PER_RAY` cells.
    """
    ray_count = len(rays.entry_sides)
    exit_sides = np.full(ray_count, -1)
    steps: list[_Segments] = []

    active = np.arange(ray_count)
    cells = rays.entry_sides // 4
    entry_depths = np.zeros(ray_count)
    while len(active) and len(steps) < _MAX_CELLS_PER_RAY:
        corners = data.points[data.cells[cells]]
        distances = _distances_to_facets(corners, rays.origins[active], rays.directions[active])
        sides = 4 * cells + distances.argmin(axis=1)
        exit_depths = np.maximum(distances.min(axis=1), entry_depths)
        middles = (entry_depths + exit_depths) / 2
        steps.append(_Segments(active, cells, middles, exit_depths - entry_depths))

        next_sides = data.sides.twin[sides]
        inside = next_sides >= 0
        exit_sides[active[~inside]] = sides[~inside]
        active = active[inside]
        cells = next_sides[inside] // 4
        entry_depths = exit_depths[inside]

    columns = [np.concatenate(column) for column in zip(*steps, strict=True)]
    return _Segments(*columns), exit_sides


def _distances_to_facets(corners: Floats, origins: Floats, directions: Floats) -> Floats:
    """Return how far each ray goes from its origin to the plane of each facet of its cell.

    `corners` has the shape (N, 4, 3), and the result (N, 4). The distance is infinite for a facet
    through which the ray cannot leave the cell.
    """
    gradients, _ = cell_geometry(corners)
    first_gradient = -gradients.sum(axis=1, keepdims=True)
    gradients = np.concatenate([first_gradient, gradients], axis=1)

    # Barycentric coordinate i changes linearly along the ray, and is zero on facet i.
    at_origin = np.einsum("cai,ci->ca", gradients, origins - corners[:, 0])
    at_origin[:, 0] += 1
    slopes = np.einsum("cai,ci->ca", gradients, directions)
    leaving = slopes < -_PARALLEL * np.abs(slopes).max(axis=1, keepdims=True)
    return np.divide(at_origin, -slopes, out=np.full(slopes.shape, np.inf), where=leaving)


def _bending_energies(
    data: MeshData, rays: _Rays, segments: _Segments, material_of: Ints, moduli: Sequence[Floats]
) -> _Energies:
    """Return twice the energies per area of pure bending with unit curvature, for each ray.

    The exact one is the flexural rigidity ∫ E (z − z₀)² dz, where z is the depth and z₀ that of the
    neutral plane. The spurious one is ∫ ε:C:ε dz for the spurious strain ε of each cell.
    `material_of` holds each cell's index in `moduli`, the Mandel matrices C.
    """
    materials = material_of[segments.cells]
    fibres = _fibre_directions(data, rays.directions)
    uniaxial = to_mandel(fibres[:, :, None] * fibres[:, None])

    # The response of each segment to a unit uniaxial stress along the fibres.
    compliances = np.linalg.inv(np.array(moduli))
    strains = np.einsum("mij,rj->mri", compliances, uniaxial)[materials, segments.rays]
    youngs_moduli = 1 / np.einsum("ci,ci->c", strains, uniaxial[segments.rays])

    spurious_strains = _spurious_strains(
        corners=data.points[data.cells[segments.cells]],
        strain_gradients=from_mandel(strains * youngs_moduli[:, None]),
        normals=rays.directions[segments.rays],
    )
    densities = np.zeros(len(materials))
    for index, stiffness in enumerate(moduli):
        in_material = materials == index
        strain = spurious_strains[in_material]
        densities[in_material] = np.einsum("ci,ci->c", strain @ stiffness, strain)

    return _Energies(
        spurious=segments.sum_by_ray(densities * segments.lengths),
        exact=_flexural_rigidities(segments, youngs_moduli),
    )


def _fibre_directions(data: MeshData, normals: Floats) -> Floats:
    """Return, for walls with these unit normals, the in-plane direction that bending stretches.

    It is the projection of the body's longest principal axis, or of the second longest where the
    longest is nearly normal to the wall.
    """
    _, principal_axes = np.linalg.eigh(np.cov(data.points.T))
    _, second_longest, longest = principal_axes.T
    oblique = np.abs(normals @ longest) < _ALIGNED
    axes = np.where(oblique[:, None], longest, second_longest)
    in_plane = axes - np.einsum("ri,ri->r", axes, normals)[:, None] * normals
    return in_plane / np.linalg.norm(in_plane, axis=1)[:, None]


def _spurious_strains(corners: Floats, strain_gradients: Floats, normals: Floats) -> Floats:
    """Return the strain that linear interpolation adds to pure bending, as (N, 6) Mandel vectors.

    With x measured from a cell's centroid, u = (x·n) S x − ½ (x·S x) n has the strain (x·n) S,
    where n is the wall's normal and S the (3, 3) strain gradient along it. That strain is zero on
    average, so all the strain of the interpolant of u at the (N, 4, 3) `corners` is spurious.
    """
    x = corners - corners.mean(axis=1, keepdims=True)
    S_x = x @ strain_gradients
    depths = x @ normals[:, :, None]
    x_S_x = (S_x * x).sum(axis=2)[:, :, None]
    u = S_x * depths - x_S_x * normals[:, None] / 2

    basis_gradients, _ = cell_geometry(corners)
    differences = u[:, 1:] - u[:, :1]
    return to_mandel(differences.transpose(0, 2, 1) @ basis_gradients)


def _flexural_rigidities(segments: _Segments, youngs_moduli: Floats) -> Floats:
    """Return ∫ E (z − z₀)² dz along each ray, where z₀ is the depth of the neutral plane."""
    weights = youngs_moduli * segments.lengths
    neutral_depths = segments.sum_by_ray(weights * segments.depths) / segments.sum_by_ray(weights)
    lever_arms = segments.depths - neutral_depths[segments.rays]
    return segments.sum_by_ray(weights * (lever_arms**2 + segments.lengths**2 / 12))


def _quarter_wave_energies(data: MeshData, rays: _Rays, segments: _Segments) -> _Energies:
    """Return the energies of the lowest thickness mode of a wall with one supported face.

    The mode has the wave number k = π / 2t in a wall of thickness t. The ratio of the spurious
    energy to the exact one is the mean of (k h)² / 12 along the ray, where h is the extent of each
    cell in the ray's direction.
    """
    corners = data.points[data.cells[segments.cells]]
    corner_depths = corners @ rays.directions[segments.rays, :, None]
    cell_heights = np.ptp(corner_depths, axis=1)[:, 0]
    spurious = segments.sum_by_ray(segments.lengths * cell_heights**2) * (np.pi / 2) ** 2 / 12
    thickness = segments.sum_by_ray(segments.lengths)
    return _Energies(spurious, thickness**3)
