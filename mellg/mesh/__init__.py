"""Meshes: generated or read on one rank, checked, then distributed.

`build` makes the whole mesh, a `data.MeshData`, through `generate` or `readers`. `store` keeps it
in a run folder, and `reuse` takes it from there. `distributed` shares it among the ranks and builds
the finite-element spaces. `search` locates points in it, and compares its surfaces.
"""
