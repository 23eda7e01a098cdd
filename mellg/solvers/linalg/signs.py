"""The signs of the diagonal of a symmetric quasi-definite matrix.

Such a matrix is [[A, Bᵀ], [B, −C]] with A and C positive definite, up to the order of its rows.
Here the unknowns come in a block for each node, and those of C are the last few of every block.
"""

from dataclasses import dataclass

import numpy as np

from mellg.arrays import Floats


@dataclass(frozen=True)
class SignPattern:
    """The diagonal matrix S with −1 for the last `negative` of every `block` unknowns, else +1."""

    block: int
    negative: int

    def __post_init__(self) -> None:
        if not 0 <= self.negative <= self.block:
            raise ValueError(f"a block of {self.block} cannot have {self.negative} negative rows")

    @property
    def negative_components(self) -> range:
        """The positions within a node's block at which S is −1."""
        return range(self.block - self.negative, self.block)

    def diagonal(self, size: int) -> Floats:
        """Return the diagonal of S for `size` unknowns, which must make up whole nodes."""
        signs = np.ones((size // self.block, self.block))
        signs[:, self.negative_components] = -1
        return signs.ravel()
