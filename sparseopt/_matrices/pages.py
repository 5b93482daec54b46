"""Working arrays that the system can map in few pages.

First touching a megabyte in small pages costs about as much as ten passes over it. NumPy asks Linux
for huge pages only from 4 MiB up, and gets them only between the aligned addresses of an array.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from .._kernels.jit import Array

_HUGE_PAGE = 2**21
_WORTH_A_PAGE = 3 * 2**19
_MANY_ENTRIES = 2**21


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """As `numpy.empty`, starting on a huge page. The padding is never touched."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _WORTH_A_PAGE:
        return np.empty(shape, dtype)
    room = np.empty((size // _HUGE_PAGE + 2) * _HUGE_PAGE, np.uint8)
    start = -room.__array_interface__["data"][0] % _HUGE_PAGE
    return room[start : start + size].view(dtype).reshape(shape)


def zeros(shape: tuple[int, ...]) -> Array:
    """As `numpy.zeros`, starting on a huge page."""
    if math.prod(shape) > _MANY_ENTRIES:  # a few small pages hardly count, and it comes cleared
        return np.zeros(shape)
    array = empty(shape)
    array.fill(0.0)
    return array
