"""Run folders: writing them, reading them back, and drawing them. Serial code, for rank 0.

Each layer imports only those listed before it:

1. The files of a folder: `kinds`, `table`, `series`, `folder`, `vtx`.
2. Stored results, read back: `stored_run`, `sweeps`, `convergence`, `frames`, `destination`.
3. What is computed from them: `branches`, `ensembles`, `exports`, `pictures`.
4. Their views in Jupyter: `notebook`.
5. The classes that users get, which join layers 2 and 4: `results`.
"""
