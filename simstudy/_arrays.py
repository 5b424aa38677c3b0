"""Names for the kinds of array, for annotations."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Codes = NDArray[np.uint32]  # unsigned, so that numba need not allow for negative indices
Flags = NDArray[np.bool_]
