"""Array aliases for annotations."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# Names, positions or a mask, or a function of X that returns them. None chooses the default.
Columns = Hashable | Iterable | Callable
RandomState = int | np.random.RandomState | None
