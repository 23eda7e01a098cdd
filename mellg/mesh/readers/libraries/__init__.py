"""Readers that use meshio, VTK, HDF5 or NetCDF.

These libraries may crash or hang on a damaged file, so `worker` runs them in a child process.
"""
