"""Generate or read the mesh that a case's [mesh] table describes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mellg.case.tables.mesh import Mesh
from mellg.mesh.curved import Quadric
from mellg.mesh.data import MeshData
from mellg.mesh.generate import shapes
from mellg.mesh.generate.layers import labelled_regions, layer_stack
from mellg.mesh.generate.parts.device import mesh_device
from mellg.mesh.readers.files import read_file
from mellg.mesh.refine import refine


def build_mesh(spec: Mesh) -> tuple[MeshData, list[str]]:
    """Generate or read the mesh on this rank alone, and return it with warnings for the user.

    A built-in mesh gets the same triangles on its opposite faces along the periodic axes.
    """
    if spec.part:
        periodic_axes = ["xyz".index(axis) for axis in spec.periodic]
        return mesh_device(spec, periodic_axes)

    if spec.file is None:
        mesh = _generate_shape(spec)
        if spec.region is not None:
            regions = labelled_regions([str(spec.region)], np.zeros(len(mesh.cells), int))
            mesh = replace(mesh, regions=regions)
        return refine(mesh, spec.refine, _curved_surfaces(spec)), []

    assert spec.unit
    cell_size = None
    if spec.cell_size:
        cell_size = min(spec.cell_size)
    mesh, warnings = read_file(spec.file, spec.unit, cell_size)
    return refine(mesh, spec.refine), warnings


def is_recipe_of(recipe: Mapping[str, Any] | None, spec: Mesh) -> bool:
    """Return whether a stored [mesh] table, of any format, describes the built-in mesh `spec`.

    The degree of u is no part of the mesh, and is not compared.
    """
    if recipe is None or spec.file is not None or "file" in recipe:
        return False
    return Mesh.read({**recipe, "u_degree": spec.u_degree}) == spec


def _generate_shape(spec: Mesh) -> MeshData:
    """Mesh a box, a cylinder, a sphere or a hemisphere, before any refinement."""
    assert spec.cell_size
    if spec.shape == "box":
        assert spec.size
        if spec.cut == "symmetric":
            return shapes.symmetric_box(spec.size, spec.cell_size, layer_stack(spec))
        return shapes.box(spec.size, spec.cell_size, layer_stack(spec))

    assert spec.radius
    cell_size = spec.cell_size[0]
    if spec.shape == "cylinder":
        return shapes.cylinder(spec.radius, cell_size, layer_stack(spec))
    if spec.shape == "sphere":
        return shapes.sphere(spec.radius, cell_size)
    return shapes.hemisphere(spec.radius, cell_size)


def _curved_surfaces(spec: Mesh) -> list[Quadric]:
    """Return the cylinder or sphere that refinement must follow, or nothing for a box."""
    if spec.radius is None:
        return []
    curved_axes = np.eye(3)
    if spec.shape == "cylinder":
        curved_axes = curved_axes[:2]
    return [Quadric(np.zeros(3), curved_axes / spec.radius)]
