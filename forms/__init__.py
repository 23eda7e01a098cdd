"""The mathematics of mellg, in pure UFL.

Each physics states its energy, kinetic energy and dissipation densities once. Every force and
matrix of every command is a derivative of those. `problems` builds the paper's two linear problems
from them.
"""
