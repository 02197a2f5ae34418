"""Condition every component of a Gaussian mixture on the good pixels of a window.

For a component with mean mu, covariance C and precision Q, and a window x whose places B are
missing and G good, set x to 0 at B, and let d = x - mu and r = Q d. Then

    mean of B        -(Q_BB)^-1 r_B
    covariance of B  (Q_BB)^-1
    distance of G    d'r - r_B' (Q_BB)^-1 r_B
    det(C_GG)        det(C) det(Q_BB)

A pixel with extra variance D joins B with Q_BB + 1/D. Where most places are missing, the same
four come more cheaply from C_GG itself.

All components see the same pattern, so they are solved LANES at a time. The component is the
last axis of every array.
"""

import numpy as np

from libc.math cimport isnan
from libc.string cimport memcpy

from .lanes cimport (
    BATCH, L, eliminate, quadratic_forms, subtract_products, subtract_scaled, wide_void,
)

LANES = L


cdef inline void copy(double* out, const double* source) noexcept nogil:
    memcpy(out, source, L * sizeof(double))


cdef class MixtureSolver:
    """Components in blocks of LANES. It holds scratch space, so make one per thread."""

    cdef const double[:, :, ::1] means, pulls
    cdef const double[:, :, :, ::1] covariances, precisions
    cdef const double[:, ::1] determinants
    cdef double[::1] rows, scaled, inverse
    cdef Py_ssize_t size, target

    def __init__(self, means, pulls, covariances, precisions, determinants):
        """``pulls`` is Q mu."""
        self.means, self.pulls, self.determinants = means, pulls, determinants
        self.covariances, self.precisions = covariances, precisions
        self.size = means.shape[1]
        self.rows = np.empty((self.size + 2) ** 2 * L)
        self.scaled, self.inverse = np.empty((2, self.size * L))

    cdef inline double* border(
        self, const double* matrix, const int* places, Py_ssize_t n
    ) noexcept nogil:
        """Copy the places' submatrix, and return the first of two zeroed rows below it."""
        cdef Py_ssize_t i, j, stride = (n + 2) * L
        cdef double* rows = &self.rows[0]
        for i in range(n):
            for j in range(i + 1):
                copy(rows + i * stride + j * L, matrix + (places[i] * self.size + places[j]) * L)
        for i in range(n * stride, (n + 2) * stride):
            rows[i] = 0
        return rows + n * stride

    cdef wide_void solve_on_bad(
        self, Py_ssize_t block, const int* places, Py_ssize_t m, const double* x,
        const double* extra, double* mean, double* variance, double* distance, double* determinant,
    ) noexcept nogil:
        """``distance`` comes in as x'Qx + mu'Q mu."""
        cdef Py_ssize_t i, l, place, size = self.size, stride = (m + 2) * L
        cdef const double* precision = &self.precisions[block, 0, 0, 0]
        cdef const double* pull = &self.pulls[block, 0, 0]
        cdef double* u = self.border(precision, places, m)
        cdef double* v = u + stride
        cdef double cross[L]
        for l in range(L):
            cross[l], determinant[l] = 0, self.determinants[block, l]
        subtract_scaled(cross, pull, x, size)
        for i in range(m):
            place = places[i]
            copy(u + i * L, pull + place * L)
            subtract_scaled(u + i * L, precision + place * size * L, x, size)  # -r_B
            if place == self.target:
                for l in range(L):
                    v[i * L + l] = 1
            elif extra != NULL and extra[place] > 0:
                for l in range(L):
                    self.rows[i * stride + i * L + l] += 1 / extra[place]
                    determinant[l] *= extra[place]
        eliminate(&self.rows[0], m, &self.scaled[0], &self.inverse[0], determinant)
        for l in range(L):
            distance[l] += 2 * cross[l] + u[m * L + l]
            mean[l], variance[l] = -v[m * L + l], -v[(m + 1) * L + l]

    cdef wide_void solve_on_good(
        self, Py_ssize_t block, const int* places, Py_ssize_t g, const double* x,
        const double* extra, double* mean, double* variance, double* distance, double* determinant,
    ) noexcept nogil:
        cdef Py_ssize_t i, l, place, target = self.target, stride = (g + 2) * L
        cdef double* u = self.border(&self.covariances[block, 0, 0, 0], places, g)
        cdef double* v = u + stride
        for i in range(g):
            place = places[i]
            copy(v + i * L, &self.covariances[block, target, place, 0])
            for l in range(L):
                u[i * L + l] = x[place] - self.means[block, place, l]
            if extra != NULL:
                for l in range(L):
                    self.rows[i * stride + i * L + l] += extra[place]
        for l in range(L):
            determinant[l] = 1
        eliminate(&self.rows[0], g, &self.scaled[0], &self.inverse[0], determinant)
        for l in range(L):
            distance[l] = -u[g * L + l]
            mean[l] = self.means[block, target, l] - v[g * L + l]
            variance[l] = self.covariances[block, target, target, l] + v[(g + 1) * L + l]

    cdef wide_void solve_block(
        self, Py_ssize_t block, const double[:, ::1] x,
        const double[:, ::1] extra, const int[:, ::1] places, const int[::1] counts,
        double[:, :, ::1] out,
    ) noexcept nogil:
        cdef Py_ssize_t n, l, ready = -1, column = block * L
        cdef const double* more = NULL
        cdef double forms[BATCH * L]
        cdef double constant[L]
        for l in range(L):
            constant[l] = 0
        subtract_products(constant, &self.means[block, 0, 0], &self.pulls[block, 0, 0], self.size)
        for n in range(out.shape[1]):
            if extra.shape[0]:
                more = &extra[n, 0]
            if counts[n] <= 0:
                self.solve_on_good(
                    block, &places[n, 0], -counts[n], &x[n, 0], more,
                    &out[0, n, column], &out[1, n, column], &out[2, n, column], &out[3, n, column],
                )
                continue
            if ready != n // BATCH:
                ready = n // BATCH
                quadratic_forms(
                    forms, &self.precisions[block, 0, 0, 0], &x[ready * BATCH, 0], self.size
                )
            for l in range(L):
                out[2, n, column + l] = forms[n % BATCH * L + l] - constant[l]
            self.solve_on_bad(
                block, &places[n, 0], counts[n], &x[n, 0], more,
                &out[0, n, column], &out[1, n, column], &out[2, n, column], &out[3, n, column],
            )

    def condition(
        self, const double[:, ::1] windows not None, const double[:, ::1] extra, Py_ssize_t target
    ):
        """Return the target's mean and variance, and the good pixels' distance and determinant.

        Each is an array of (windows, components). Place ``target`` counts as missing.
        ``extra`` is each place's extra variance, 0 where it is missing; or None.
        """
        cdef Py_ssize_t n, i, count, size = self.size, n_windows = windows.shape[0]
        if windows.shape[1] != size or not 0 <= target < size:
            raise ValueError("the windows do not match the components")
        if extra is None:
            extra = np.empty((0, size))
        self.target = target
        result = np.empty((4, n_windows, self.means.shape[0] * L))
        cdef double[:, :, ::1] out = result
        cdef double[:, ::1] x = np.zeros((n_windows + BATCH, size))
        cdef int[:, ::1] places = np.empty((n_windows, size + 1), np.intc)
        cdef int[::1] counts = np.empty(n_windows, np.intc)  # of B, or minus that of G
        cdef bint absent, weighted = extra.shape[0] > 0
        with nogil:
            for n in range(n_windows):
                count = 0
                for i in range(size):
                    absent = isnan(windows[n, i]) or i == target
                    x[n, i] = 0 if absent else windows[n, i]
                    places[n, count] = i
                    count += absent or (weighted and extra[n, i] > 0)
                counts[n] = count
                if 5 * count >= 2 * size:
                    count = 0
                    for i in range(size):
                        places[n, count] = i
                        count += not (isnan(windows[n, i]) or i == target)
                    counts[n] = -count
            for i in range(self.means.shape[0]):  # outermost, so that a block stays in cache
                self.solve_block(i, x, extra, places, counts, out)
        return result
