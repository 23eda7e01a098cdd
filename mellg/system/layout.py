"""Where each named field lies in storage. No other module knows how fields are interleaved.

The field of unit vectors, m, is an array of its own. All other fields share one flat vector x,
which is a sequence of storage blocks. Within a block the fields are interleaved node by node, as
in (ux, uy, uz, φ), so that matrices have dense blocks and compiled loops read one array.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.core.expr import Expr

from mellg.arrays import Bools, Floats, Ints
from mellg.mesh.distributed.spaces import Space
from mellg.runtime.parallel import Comm
from mellg.system.algebra.complex import ComplexMatrix
from mellg.system.algebra.matrices import on_components, zero_matrix
from mellg.system.fields import Field, GlobalSpace


@dataclass(frozen=True, eq=False)
class StorageBlock:
    """Fields on one space whose components are interleaved, from the entry `start` on."""

    fields: tuple[Field, ...]
    start: int

    @cached_property
    def space(self) -> Space | GlobalSpace:
        return self.fields[0].space

    @cached_property
    def width(self) -> int:
        """The number of unknowns at each node."""
        return sum(field.width for field in self.fields)

    @cached_property
    def size(self) -> int:
        """The number of unknowns that this rank owns."""
        return self.width * self.space.owned

    @cached_property
    def function_space(self) -> fem.FunctionSpace:
        """The DOLFINx space whose degrees of freedom are stored as this block is."""
        return self.space.of_width(self.width)

    @cached_property
    def components(self) -> dict[str, slice]:
        """Which of a node's unknowns belong to each field, by its name."""
        ends = np.cumsum([field.width for field in self.fields]).tolist()
        return {
            field.name: slice(end - field.width, end)
            for field, end in zip(self.fields, ends, strict=True)
        }

    @property
    def maximised_width(self) -> int:
        """The number of unknowns at each node that belong to maximised fields. They come last."""
        return sum(field.width for field in self.fields if field.maximised)

    def view[A: np.ndarray](self, vector: A) -> A:
        """Return this block of a flat vector, as a view of shape (nodes, width)."""
        return vector[self.start : self.start + self.size].reshape(-1, self.width)

    def select(self, function: Expr, name: str) -> Expr:
        """Return one field of a UFL function on `function_space`: a scalar if its width is one."""
        if len(self.fields) == 1:
            return function
        indices = range(self.width)[self.components[name]]
        if len(indices) == 1:
            return function[indices[0]]
        return ufl.as_vector([function[index] for index in indices])


def _storage_blocks(fields: Sequence[Field]) -> list[StorageBlock]:
    """Group the fields of x into blocks. Blocks of scalar unknowns follow those with nodes."""
    groups: dict[str, list[Field]] = {}
    for field in fields:
        groups.setdefault(field.interleaved_with or field.name, []).append(field)
    blocks = []
    start = 0
    for group in sorted(groups.values(), key=lambda g: isinstance(g[0].space, GlobalSpace)):
        members = sorted(group, key=lambda field: field.maximised)
        blocks.append(StorageBlock(tuple(members), start))
        start += blocks[-1].size
    return blocks


class Layout:
    """The fields of a system, and the conversions between their names and their storage."""

    def __init__(self, comm: Comm, fields: Sequence[Field]) -> None:
        self.comm = comm
        self.fields = {field.name: field for field in fields}
        unit_fields = [field for field in fields if field.unit_length]
        if len(self.fields) < len(fields) or len(unit_fields) > 1:
            raise ValueError("fields need distinct names, and only one can have unit length")
        self.m_block: StorageBlock | None = None
        self.m_nodes = 0
        if unit_fields:
            self.m_block = StorageBlock(tuple(unit_fields), 0)
            self.m_nodes = self.m_block.space.owned
        self.x_fields = [field for field in fields if not field.unit_length]
        self.x_blocks = _storage_blocks(self.x_fields)
        self.x_size = sum(block.size for block in self.x_blocks)
        self.field_of_rate = {field.rate_name: field for field in fields if field.rate_name}
        self._block_of = {name: block for block in self.x_blocks for name in block.components}
        if self.m_block:
            self._block_of[unit_fields[0].name] = self.m_block

    def block_of(self, name: str) -> StorageBlock:
        """Return the storage block that holds a field."""
        return self._block_of[name]

    def view[A: np.ndarray](self, x: A, name: str) -> A:
        """Return one field of x, as a view of shape (nodes, the field's width)."""
        block = self._block_of[name]
        return block.view(x)[:, block.components[name]]

    def pack[A: np.ndarray](self, values: Mapping[str, A]) -> A:
        """Return the vector x with these fields, and zero for the others.

        If one field is all of x, the result shares its memory.
        """
        if len(values) == len(self.x_fields) == 1:
            return next(iter(values.values())).ravel()  # type: ignore[return-value]
        x = np.zeros(self.x_size, np.result_type(float, *values.values()))
        for name, field in values.items():
            self.view(x, name)[:] = field
        return x  # type: ignore[return-value]

    def pack_block[A: np.ndarray](self, block: StorageBlock, values: A) -> A:
        """Return the vector x with these values in one storage block, and zero in the others."""
        if len(self.x_blocks) == 1:
            return values.ravel()  # type: ignore[return-value]
        x = np.zeros(self.x_size, values.dtype)
        block.view(x)[:] = values
        return x  # type: ignore[return-value]

    def join(self, values: Mapping[str, Floats]) -> tuple[Floats, Floats, Floats, Floats]:
        """Return m, ∂m/∂t, x and ∂x/∂t from fields and rates by name. One left out is zero."""
        m, dm_dt = np.zeros((2, self.m_nodes, 3))
        x, dx_dt = np.zeros((2, self.x_size))
        for field in self.fields.values():
            for name, of_m, of_x in ((field.name, m, x), (field.rate_name, dm_dt, dx_dt)):
                if name and name in values:
                    target = of_m if field.unit_length else self.view(of_x, field.name)
                    target[:] = values[name]
        return m, dm_dt, x, dx_dt

    def entries(self, name: str) -> Ints:
        """Return the positions in x of a field's values, with the shape (nodes, width)."""
        return self.view(np.arange(self.x_size), name)

    def mask(self, fields: Sequence[Field]) -> Bools:
        """Return a flag for each entry of x that says whether it belongs to one of these fields."""
        flags = np.zeros(self.x_size, bool)
        for field in fields:
            self.view(flags, field.name)[:] = True
        return flags

    @cached_property
    def maximised_fields(self) -> list[Field]:
        return [field for field in self.x_fields if field.maximised]

    def maximised_product(self, a: np.ndarray, b: np.ndarray) -> float:
        """Return this rank's share of the product a·b of two vectors x, over maximised fields."""
        names = (field.name for field in self.maximised_fields)
        return sum(float(np.vdot(self.view(a, name), self.view(b, name))) for name in names)

    def merge(
        self,
        rows: Sequence[StorageBlock],
        columns: Sequence[StorageBlock],
        matrices: Mapping[tuple[StorageBlock, StorageBlock], ComplexMatrix],
    ) -> ComplexMatrix:
        """Return one matrix for those between pairs of storage blocks. A missing one is zero."""

        def between(row: StorageBlock, column: StorageBlock) -> ComplexMatrix:
            if (row, column) in matrices:
                return matrices[row, column]
            return ComplexMatrix(zero_matrix(self.comm, row.size, column.size))

        return ComplexMatrix.from_blocks([[between(r, c) for c in columns] for r in rows])

    def embed(self, name: str, scalar_matrix: PETSc.Mat) -> PETSc.Mat:
        """Return the matrix on x that applies a scalar matrix to each component of one field."""
        block = self._block_of[name]
        components = range(block.width)[block.components[name]]
        matrix = on_components(scalar_matrix, block.width, components)
        blocks = self.x_blocks
        return self.merge(blocks, blocks, {(block, block): ComplexMatrix(matrix)}).real
