"""Meshes of devices made of parts: extruded cells in thin slabs, and graded ones in thick slabs.

`device.mesh_device` takes these steps:

1. `sources` turns each layer and part of the [mesh] table into `bodies`.
2. `layout` scales them for Gmsh, and wraps them around a periodic cell.
3. `slabs` finds the thin slabs, and collapses each run of them into a plane.
4. Gmsh meshes the collapsed geometry.
5. `stacking` extrudes the triangles of each plane to the true thickness.
"""
