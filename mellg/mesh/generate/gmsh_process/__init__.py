"""The code that calls Gmsh. It runs only in a child process, whose main module is `worker`.

It imports little from mellg, so that it starts quickly and loads no HDF5 or PETSc beside Gmsh's.
"""
