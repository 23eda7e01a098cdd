"""Distributed sparse matrices, and arithmetic on fields of vectors."""
