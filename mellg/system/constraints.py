"""Entries of x that are prescribed, or tied together so that they have one unknown value."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

from mpi4py import MPI  # noqa: F401

import numpy as np

from mellg.arrays import Complexes, Floats, Ints
from mellg.runtime.parallel import Comm, global_max
from mellg.system.algebra.complex import ComplexMatrix
from mellg.system.algebra.matrices import from_csr


@dataclass(frozen=True)
class TiedGroup:
    """Entries of x that equal one unknown times their factors. Every rank lists its own."""

    entries: Ints
    factors: Complexes


@dataclass(frozen=True)
class Restriction:
    """The entries of x that cannot change, and the groups that change only together."""

    fixed: Ints
    tied: Sequence[TiedGroup] = field(default_factory=list)

    @staticmethod
    def union(restrictions: Sequence[Restriction]) -> Restriction:
        """Return the restriction that imposes all of these."""
        fixed = np.concatenate([np.zeros(0, int), *(each.fixed for each in restrictions)])
        tied = [group for each in restrictions for group in each.tied]
        return Restriction(np.unique(fixed), tied)

    def also_fixing(self, comm: Comm, entries: Ints) -> Restriction:
        """Return the restriction with more entries fixed. A group with one of them is dropped."""
        touched = global_max(comm, [np.isin(group.entries, entries).any() for group in self.tied])
        tied = [group for group, dropped in zip(self.tied, touched, strict=True) if not dropped]
        return Restriction(np.union1d(self.fixed, entries), tied)


class Constraint(ABC):
    """Dirichlet conditions on some fields of x."""

    @property
    @abstractmethod
    def varies(self) -> bool:
        """Whether the prescribed values change in time."""

    @abstractmethod
    def restriction(self, k: Floats) -> Restriction:
        """Return the restriction on changes of x that go as exp(−ik·x)."""

    @abstractmethod
    def impose(self, x: Floats, t: float) -> None:
        """Write the prescribed values at the time t into x."""


def prolongation(comm: Comm, size: int, restriction: Restriction) -> tuple[ComplexMatrix, Floats]:
    """Return the square matrix T from the unknowns to all entries, and where the unknowns lie.

    A tied group keeps its unknown in its last entry. The second result is one in the entries that
    hold an unknown and zero in the others, whose columns of T are zero.
    """
    first = comm.exscan(size) or 0
    columns = np.arange(first, first + size)
    holds_unknown = np.ones(size)
    holds_unknown[restriction.fixed] = 0
    factors = holds_unknown.astype(complex)
    for group in restriction.tied:
        leader = int(global_max(comm, (first + group.entries).max(initial=-1)))
        columns[group.entries] = leader
        factors[group.entries] = group.factors
        holds_unknown[group.entries] = first + group.entries == leader
    parts = [factors.real.copy()]
    if global_max(comm, factors.imag.any()):
        parts.append(factors.imag.copy())
    row_starts = np.arange(size + 1)
    matrices = (from_csr(comm, (size, size), row_starts, columns, part) for part in parts)
    return ComplexMatrix(*matrices), holds_unknown
