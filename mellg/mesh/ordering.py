"""Move arrays between the ranks and the mesh file's order, which no partition changes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

from mpi4py import MPI

import numpy as np

from mellg.arrays import Ints
from mellg.runtime.parallel import Comm


@contextmanager
def _row_type(like: np.ndarray) -> Iterator[MPI.Datatype]:
    """MPI counts to 2³¹, which is enough for rows but not for bytes."""
    row = MPI.BYTE.Create_contiguous(like.itemsize * prod(like.shape[1:])).Commit()
    try:
        yield row
    finally:
        row.Free()


@dataclass(frozen=True)
class Ordering:
    """The nodes, or the cells, that one rank holds."""

    comm: Comm
    ids: Ints  # the position of each in the whole mesh
    size: int  # how many the whole mesh has
    images: Ints | None = None  # on rank 0: pairs of a periodic image and the node that it copies

    @classmethod
    def in_turn(cls, comm: Comm, count: int) -> Ordering:
        """Each rank has so many rows, which follow those of the rank before it."""
        counts = comm.allgather(count)
        return cls(comm, sum(counts[: comm.rank]) + np.arange(count), sum(counts))

    @cached_property
    def _counts(self) -> list[int] | None:
        return self.comm.gather(len(self.ids))

    @cached_property
    def _all_ids(self) -> Ints:
        return self._collected(self.ids.astype(np.int64))

    def _collected(self, values: np.ndarray) -> Any:
        """On rank 0, the rows of every rank in turn."""
        values, counts = np.ascontiguousarray(values), self._counts
        rows = np.empty((sum(counts or ()), *values.shape[1:]), values.dtype)
        with _row_type(values) as row:
            self.comm.Gatherv([values, len(values), row], counts and [rows, counts, row])
        return rows

    def gather[A: np.ndarray](self, values: A) -> A:
        """The whole array on rank 0, zero where no rank has a row. Empty on the other ranks."""
        size, ids = 0 if self.comm.rank else self.size, self._all_ids
        whole: Any = np.zeros((size, *values.shape[1:]), values.dtype)
        whole[ids] = self._collected(values)
        if self.images is not None:
            whole[self.images[:, 0]] = whole[self.images[:, 1]]
        return whole

    def scatter[A: np.ndarray](self, whole: A | None) -> A:
        """This rank's rows of an array that rank 0 holds."""
        ids, like = self._all_ids, self.comm.bcast(None if whole is None else whole[:0].copy())
        mine: Any = np.empty((len(self.ids), *like.shape[1:]), like.dtype)
        with _row_type(like) as row:
            sent = None if whole is None else [np.ascontiguousarray(whole[ids]), self._counts, row]
            self.comm.Scatterv(sent, [mine, len(mine), row])
        return mine
