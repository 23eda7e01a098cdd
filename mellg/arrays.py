"""Type aliases for the NumPy arrays that are used throughout the package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.floating[Any]]
type Ints = NDArray[np.integer[Any]]
type Bools = NDArray[np.bool_]
# Real arrays count too, since the same code serves problems with and without a complex part.
type Complexes = NDArray[np.inexact[Any]]
