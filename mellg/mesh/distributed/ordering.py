"""Move arrays between the ranks and the numbering of the whole mesh.

That numbering is the mesh file's, so it does not depend on the partition or on the number of ranks.
"""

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


@dataclass(frozen=True)
class Ordering:
    """The positions of one rank's rows (its nodes or cells) in an array over the whole mesh.

    All methods are collective.
    """

    comm: Comm
    ids: Ints  # for each row of this rank, its index in the whole array
    size: int  # the number of rows of the whole array
    images: Ints | None = None  # on rank 0: rows of (periodic image, node whose value it takes)

    @classmethod
    def contiguous(cls, comm: Comm, count: int) -> Ordering:
        """Return the ordering in which each rank's `count` rows follow those of the rank before."""
        counts = comm.allgather(count)
        start = sum(counts[: comm.rank])
        return cls(comm, start + np.arange(count), sum(counts))

    def gather[A: np.ndarray](self, values: A) -> A:
        """Assemble the whole array on rank 0 from each rank's rows. Other ranks get no rows.

        Periodic images are filled in. Any other row that no rank supplies is zero.
        """
        all_ids = self._all_ids
        size = 0
        if self.comm.rank == 0:
            size = self.size
        whole: Any = np.zeros((size, *values.shape[1:]), values.dtype)
        whole[all_ids] = self._concatenate_on_root(values)
        if self.images is not None:
            images, originals = self.images.T
            whole[images] = whole[originals]
        return whole

    def scatter[A: np.ndarray](self, whole: A | None) -> A:
        """Return this rank's rows of the array that rank 0 passes. The other ranks pass None."""
        all_ids = self._all_ids
        template: Any = None  # an array without rows, which tells the dtype and the row shape
        if whole is not None:
            template = whole[:0].copy()
        template = self.comm.bcast(template)

        local_rows: Any = np.empty((len(self.ids), *template.shape[1:]), template.dtype)
        with _row_datatype(template) as row_type:
            send_buffer = None
            if whole is not None:
                send_buffer = [np.ascontiguousarray(whole[all_ids]), self._counts, row_type]
            self.comm.Scatterv(send_buffer, [local_rows, len(local_rows), row_type])
        return local_rows

    @cached_property
    def _counts(self) -> list[int] | None:
        """The number of rows of each rank on rank 0, and None elsewhere."""
        return self.comm.gather(len(self.ids))

    @cached_property
    def _all_ids(self) -> Ints:
        """The `ids` of all ranks in rank order on rank 0, and an empty array elsewhere."""
        return self._concatenate_on_root(self.ids.astype(np.int64))

    def _concatenate_on_root(self, values: np.ndarray) -> Any:
        """Return the rows of all ranks in rank order on rank 0, and no rows elsewhere."""
        values = np.ascontiguousarray(values)
        counts = self._counts
        all_rows = np.empty((sum(counts or ()), *values.shape[1:]), values.dtype)
        with _row_datatype(values) as row_type:
            receive_buffer = None
            if counts is not None:
                receive_buffer = [all_rows, counts, row_type]
            self.comm.Gatherv([values, len(values), row_type], receive_buffer)
        return all_rows


@contextmanager
def _row_datatype(array: np.ndarray) -> Iterator[MPI.Datatype]:
    """Yield an MPI datatype for one row of an array.

    MPI's counts are limited to 2³¹, which is enough for rows but not for bytes.
    """
    row_bytes = array.itemsize * prod(array.shape[1:])
    row_type = MPI.BYTE.Create_contiguous(row_bytes).Commit()
    try:
        yield row_type
    finally:
        row_type.Free()
