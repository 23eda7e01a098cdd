"""Geometric searches: for points in cells, for facing surfaces, and for a match of two bodies."""
