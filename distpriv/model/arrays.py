"""Array types and the tolerance that every layer shares."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

# Rounded distances can break the triangle inequality in their last digits, so a multiple of a
# threshold is widened: 2 * tau * (1 + SLACK).
SLACK = 1e-9
