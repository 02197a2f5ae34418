"""Cut square windows out of a frame. A place that is missing, or off the edge, reads NaN."""

import numpy as np

from cython cimport floating
from libc.math cimport NAN


def cut_windows(
    const floating[:, ::1] data not None,
    const unsigned char[:, ::1] missing not None,
    const Py_ssize_t[::1] index not None,
    Py_ssize_t width,
):
    """Return the windows centred on the flat ``index``, as float64 rows of ``width**2``."""
    cdef Py_ssize_t ny = data.shape[0], nx = data.shape[1], half = width // 2
    if missing.shape[0] != ny or missing.shape[1] != nx:
        raise ValueError("data and missing must have one shape")
    result = np.empty((index.shape[0], width * width))
    cdef double[:, ::1] windows = result
    cdef Py_ssize_t n, y, x, top, left, first, last, row
    with nogil:
        for n in range(index.shape[0]):
            top = index[n] // nx - half
            left = index[n] % nx - half
            first, last = max(0, -left), min(width, nx - left)
            if first > 0 or last < width or top < 0 or top + width > ny:
                for x in range(width * width):
                    windows[n, x] = NAN
            for y in range(max(0, -top), min(width, ny - top)):
                row = y * width
                for x in range(first, last):
                    windows[n, row + x] = (
                        NAN if missing[top + y, left + x] else data[top + y, left + x]
                    )
    return result
