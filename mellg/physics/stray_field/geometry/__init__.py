"""The magnet as the stray field sees it: its mesh, parts of it, and its periodic images."""
