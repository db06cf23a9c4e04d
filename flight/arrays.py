"""Array type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[np.void]
# One element of a structured array. Kernels read its fields as attributes, which mypy cannot see.
Record: TypeAlias = Any
Vector: TypeAlias = tuple[float, float, float]
