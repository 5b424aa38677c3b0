"""What the two files of kernels share. The model is stated in `_chain`.

Data arrays hold one variable per row, so that loops over records are contiguous. Kernels update
their arguments in place and trust them. Handing a Generator to compiled code costs about 20 µs, so
the kernels that need only uniform or normal variates take them ready drawn. numba's cache notices
edits only in a kernel's own file, so no kernel calls one in the other file.
"""

import numpy as np
from numpy.typing import NDArray

from simstudy import _jit

Indices = NDArray[np.uint32]  # unsigned, which spares a test for negative indices in hot loops

# Tied values make the posterior improper: a component that holds only ties has its variance go to
# zero. Adding this much per record to each sum of squares stops it at an SD of 1e-4.
VARIANCE_FLOOR = 1e-8


kernel = _jit.kernel(fastmath={"contract", "reassoc"})
