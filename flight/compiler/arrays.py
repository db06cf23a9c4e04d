"""The types of numpy's arrays, as annotations name them."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Octets: TypeAlias = NDArray[np.uint8]
Bools: TypeAlias = NDArray[np.bool_]
Structured: TypeAlias = NDArray[np.void]
