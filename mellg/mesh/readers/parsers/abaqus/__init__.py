"""The reader of Abaqus input files, whose entry point is `reader.read_abaqus`.

meshio ignores *SURFACE, gives element sets to the wrong blocks, and mixes up several parts.
"""
