"""Run folders: writing them, reading them back, and drawing them. Serial code, for rank 0.

Each layer imports only those listed before it:

1. `store`, `frames` and `destination`: the files of a folder, and stored results read back.
2. `analysis`, `exports` and `pictures`: what is computed from them.
3. `notebook`: their views in Jupyter.
4. `results`: the classes that users get, which join layers 1 and 3.
"""
