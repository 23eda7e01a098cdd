"""Interlayer coupling, as a sum over pairs of nodes that lie opposite each other."""

from functools import partial
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from petsc4py import PETSc
from ufl.core.expr import Expr

from mellg.arrays import Floats, Ints
from mellg.case import Interlayer
from mellg.errors import InputError
from mellg.forms import interfaces
from mellg.mesh.data import MeshData
from mellg.mesh.distributed.spaces import Space
from mellg.mesh.search.facing import Links, link_facing_nodes
from mellg.model.model import Model
from mellg.model.regions import magnetic_region
from mellg.physics.base import Package, Physics, Setup
from mellg.runtime.formatting import format_quantity
from mellg.system.algebra.complex import ComplexMatrix
from mellg.system.algebra.matrices import MatrixProduct, from_csr
from mellg.system.pointwise import PointwiseDensity
from mellg.system.state import Configuration, Forces
from mellg.system.system import Equations
from mellg.system.terms import Energy, SplitOperator


class _Pairs(NamedTuple):
    """Coupled pairs of nodes, with a row for each."""

    nodes: Ints
    """The global numbers of the two nodes in the space of m."""
    offsets: Floats
    """The scaled vector from the first node to the second."""
    strengths: Floats
    """J1 and J2 times the pair's area, as scaled energies."""


def _find_links(model: Model, entry: Interlayer, key: str, data: MeshData) -> Links:
    """Return the links between the vertices of the two regions that an [[interlayer]] names."""
    key = f"{key}.between"
    names = " and ".join(map(repr, entry.between))
    domain = model.domain
    first, second = (
        magnetic_region(data, model.case.material, name, key) for name in entry.between
    )
    corners = domain.periodic_labels(1)[data.cells] if domain.periodic else data.cells
    if len(np.intersect1d(corners[first], corners[second])):
        cause = f"{names} touch, so they share their m there, as one magnet does"
        raise InputError(key, cause, "Put a spacer without Ms, or a gap, between them.")
    periods = np.diag(np.ptp(data.points, axis=0))[list(domain.periodic)]
    links = link_facing_nodes(
        data.points, data.surface(first), data.surface(second), entry.reach, periods
    )
    if links is None:
        within = f" within {format_quantity(entry.reach, 'm')}" if entry.reach else ""
        raise InputError(key, f"{names} have no sides that face each other{within}")
    return links


def _global_nodes(model: Model, space: Space, vertices: Ints) -> Ints:
    """Return the global number in a space of each of these vertices of the whole mesh."""
    own_vertices = model.domain.cell_nodes[space.parent_cells].ravel()
    wanted = np.isin(own_vertices, vertices)
    own_nodes = space.index_map.local_to_global(space.cells.ravel()[wanted])
    nodes = np.zeros(vertices.max() + 1, np.int64)
    for found_vertices, found_nodes in space.comm.allgather((own_vertices[wanted], own_nodes)):
        nodes[found_vertices] = found_nodes
    return nodes[vertices]


def _all_pairs(setup: Setup, space: Space) -> _Pairs:
    """Return every pair of all [[interlayer]] tables, once from each of its ends."""
    model = setup.model
    found = []
    for index, entry in enumerate(model.case.interlayer):
        key = f"interlayer.{index}"
        links = model.domain.evaluate(partial(_find_links, model, entry, key))
        gaps = " to ".join(dict.fromkeys(format_quantity(gap, "m") for gap in links.gaps))
        setup.log.say(f"{key} couples {links.areas.sum() * 1e18:.6g} nm² across {gaps}")
        nodes = _global_nodes(model, space, links.nodes)
        offsets = links.offsets / space.unit
        strengths = np.outer(links.areas / model.scales.energy, [entry.J1, entry.J2])
        found += [_Pairs(nodes, offsets, strengths), _Pairs(nodes[:, ::-1], -offsets, strengths)]
    return _Pairs(*(np.concatenate(column) for column in zip(*found, strict=True)))


def _energy_of_pair(both_m: Expr, strengths: Expr) -> Expr:
    """Return one pair's energy, from the six components of m at its ends and from (J1, J2)."""
    first = ufl.as_vector([both_m[i] for i in range(3)])
    second = ufl.as_vector([both_m[i] for i in range(3, 6)])
    return interfaces.interlayer_energy(first, second, strengths[0], strengths[1])


class InterlayerEnergy(Energy):
    """The sum of `forms.interfaces.interlayer_energy` over the pairs of nodes.

    A rank has the pairs that start at its own nodes, so each pair is counted twice in all.
    """

    name = "interlayer"
    depends_on_m = True

    def __init__(self, space: Space, pairs: _Pairs) -> None:
        self._space = space
        self._first_node, end = space.index_map.local_range
        is_own = (pairs.nodes[:, 0] >= self._first_node) & (pairs.nodes[:, 0] < end)
        self._own_nodes = pairs.nodes[is_own, 0] - self._first_node
        self._partners = pairs.nodes[is_own, 1]
        self._offsets = pairs.offsets[is_own]
        self._density = PointwiseDensity(_energy_of_pair, 6, pairs.strengths[is_own])
        count = len(self._partners)
        columns = (3 * self._partners[:, None] + np.arange(3)).ravel()
        shape = (3 * count, 3 * space.owned)
        row_starts = np.arange(3 * count + 1)
        selection = from_csr(space.comm, shape, row_starts, columns, np.ones(3 * count), (3, 3))
        self._gather_partners = MatrixProduct(selection)

    def _m_of_pairs(self, m: Floats) -> Floats:
        """Return m at both ends of each pair, as (pairs, 6)."""
        return np.hstack([m[self._own_nodes], self._gather_partners(m).reshape(-1, 3)])

    def forces(self, at: Configuration) -> Forces:
        gradients = self._density.gradients(self._m_of_pairs(at.m))
        components = [np.bincount(self._own_nodes, g, len(at.m)) for g in gradients[:, :3].T]
        return Forces(on_m=-np.column_stack(components).astype(float))

    def energy(self, at: Configuration, forces: Forces) -> float:
        return float(self._density.values(self._m_of_pairs(at.m)).sum()) / 2

    def stiffness_mm(self, at: Configuration, k: Floats) -> SplitOperator:
        hessians = self._density.hessians(self._m_of_pairs(at.m))
        phases = np.exp(-1j * self._offsets @ k)
        blocks = np.concatenate([hessians[:, :3, :3], phases[:, None, None] * hessians[:, :3, 3:]])
        imaginary_part = self._sum_blocks(blocks.imag) if k.any() else None
        return SplitOperator(ComplexMatrix(self._sum_blocks(blocks.real), imaginary_part))

    def _sum_blocks(self, blocks: Floats) -> PETSc.Mat:
        """Sum 3×3 blocks into a matrix on m.

        The first half of `blocks` couples each pair's own node to itself, and the second half
        couples it to its partner.
        """
        from scipy import sparse  # slow to import

        space = self._space
        row_nodes = np.tile(self._own_nodes, 2)
        column_nodes = np.concatenate([self._own_nodes + self._first_node, self._partners])
        block, i, j = np.indices(blocks.shape).reshape(3, -1)
        places = (3 * row_nodes[block] + i, 3 * column_nodes[block] + j)
        size = 3 * space.owned
        rows = sparse.csr_array((blocks.ravel(), places), (size, 3 * space.index_map.size_global))
        return from_csr(space.comm, (size, size), rows.indptr, rows.indices, rows.data, (3, 3))


def _build(setup: Setup) -> Physics:
    space = setup.model.magnet
    assert space
    energy = InterlayerEnergy(space, _all_pairs(setup, space))
    return Physics(Equations(terms=[energy]), labels=[energy.name])


PACKAGE = Package(_build, is_active=lambda model: bool(model.case.interlayer))
