"""Names for the array types."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Mask = NDArray[np.bool_]

GOLDEN = (5**0.5 - 1) / 2  # its multiples, less their whole parts, spread evenly over 0 to 1
