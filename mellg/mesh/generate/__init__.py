"""Meshes that mellg makes itself: the built-in `shapes`, and devices made of `parts`.

Whatever needs Gmsh goes through `mesher`, which runs `gmsh_process` as a child process.
"""
