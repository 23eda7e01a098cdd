"""Solving for x, the fields other than m: the linear solver that they share, and equilibrium."""
