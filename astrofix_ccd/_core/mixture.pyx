"""Condition every component of a Gaussian mixture on the good pixels of a window.

For a component with mean mu, covariance C and precision Q, and a window x whose places B are
missing and G good, let d = x - mu with any value at B, and r = Q d. Then

    mean of B        x_B - (Q_BB)^-1 r_B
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

cdef extern from "lanes.h" nogil:
    enum:
        L "LANES"
    ctypedef void wide_void "WIDE void"
    void subtract_products(double* out, const double* a, const double* b, Py_ssize_t n)
    void multiply(double* out, const double* a, const double* b)

LANES = L


cdef inline void copy(double* out, const double* source) noexcept nogil:
    memcpy(out, source, L * sizeof(double))


cdef wide_void eliminate(
    double* rows, Py_ssize_t n, double* scaled, double* inverse, double* determinant
) noexcept nogil:
    """Factorise the first n of n + 2 rows as L D L', in the lower triangle.

    The last two rows are bordering vectors u and v. Their corner loses u'M^-1 u, v'M^-1 u and
    v'M^-1 v, which is all that a conditional mean, variance and likelihood need.
    """
    cdef Py_ssize_t i, j, l, stride = (n + 2) * L
    cdef double* row
    for i in range(n + 2):
        row = rows + i * stride
        for j in range(min(i, n)):
            subtract_products(row + j * L, scaled, rows + j * stride, j)
            copy(scaled + j * L, row + j * L)
            multiply(row + j * L, row + j * L, inverse + j * L)
        for j in range(min(i, n), i + 1):
            subtract_products(row + j * L, scaled, rows + j * stride, min(i, n))
        if i < n:
            for l in range(L):
                inverse[i * L + l] = 1 / row[i * L + l]
            multiply(determinant, determinant, row + i * L)


cdef class MixtureSolver:
    """Predicts place ``target`` of a window. It holds scratch space, so make one per thread."""

    cdef const double[:, :, ::1] means
    cdef const double[:, :, :, ::1] covariances, precisions
    cdef const double[:, ::1] determinants
    cdef double[::1] rows, scaled, inverse, offsets
    cdef int[::1] places
    cdef Py_ssize_t size, target

    def __init__(self, means, covariances, precisions, determinants, target):
        if not 0 <= target < means.shape[1]:
            raise ValueError("the target lies outside the window")
        self.target = target
        self.means, self.determinants = means, determinants
        self.covariances, self.precisions = covariances, precisions
        self.size = means.shape[1]
        self.rows = np.empty((self.size + 2) ** 2 * L)
        self.scaled, self.inverse, self.offsets = np.empty((3, self.size * L))
        self.places = np.empty(self.size, np.intc)

    cdef double* border(self, const double* matrix, Py_ssize_t n) noexcept nogil:
        """Copy the listed places' submatrix, and return the first of two zeroed rows below."""
        cdef Py_ssize_t i, j, stride = (n + 2) * L
        cdef double* rows = &self.rows[0]
        cdef const double* source
        for i in range(n):
            for j in range(i + 1):
                source = matrix + (self.places[i] * self.size + self.places[j]) * L
                copy(rows + i * stride + j * L, source)
        for i in range(n * stride, (n + 2) * stride):
            rows[i] = 0
        return rows + n * stride

    cdef wide_void solve_on_bad(
        self, Py_ssize_t block, Py_ssize_t m, const double* window, const double* extra,
        double* mean, double* variance, double* distance, double* determinant,
    ) noexcept nogil:
        cdef Py_ssize_t i, l, place, size = self.size, stride = (m + 2) * L
        cdef const double* precision = &self.precisions[block, 0, 0, 0]
        cdef double* d = &self.offsets[0]
        cdef double* u = self.border(precision, m)
        cdef double* v = u + stride
        cdef double partial[L]
        cdef double half[L]
        for l in range(L):
            distance[l], determinant[l], half[l] = 0, self.determinants[block, l], -0.5
        for i in range(size):  # half of d'Qd, from the lower triangle alone
            multiply(partial, precision + (i * size + i) * L, d + i * L)
            multiply(partial, partial, half)
            subtract_products(partial, precision + i * size * L, d, i)
            subtract_products(distance, partial, d + i * L, 1)
        for i in range(m):
            place = self.places[i]
            subtract_products(u + i * L, precision + place * size * L, d, size)  # -r_B
            for l in range(L):
                v[i * L + l] = place == self.target
            if not isnan(window[place]):
                for l in range(L):
                    self.rows[i * stride + i * L + l] += 1 / extra[place]
                    determinant[l] *= extra[place]
        eliminate(&self.rows[0], m, &self.scaled[0], &self.inverse[0], determinant)
        for l in range(L):
            distance[l] = 2 * distance[l] + u[m * L + l]
            mean[l] = self.means[block, self.target, l] - v[m * L + l]
            variance[l] = -v[(m + 1) * L + l]

    cdef wide_void solve_on_good(
        self, Py_ssize_t block, Py_ssize_t g, const double* extra,
        double* mean, double* variance, double* distance, double* determinant,
    ) noexcept nogil:
        cdef Py_ssize_t i, l, place, target = self.target, stride = (g + 2) * L
        cdef double* u = self.border(&self.covariances[block, 0, 0, 0], g)
        cdef double* v = u + stride
        for i in range(g):
            place = self.places[i]
            for l in range(L):
                u[i * L + l] = self.offsets[place * L + l]
                v[i * L + l] = self.covariances[block, target, place, l]
                if extra != NULL:
                    self.rows[i * stride + i * L + l] += extra[place]
        for l in range(L):
            determinant[l] = 1
        eliminate(&self.rows[0], g, &self.scaled[0], &self.inverse[0], determinant)
        for l in range(L):
            distance[l] = -u[g * L + l]
            mean[l] = self.means[block, target, l] - v[g * L + l]
            variance[l] = self.covariances[block, target, target, l] + v[(g + 1) * L + l]

    def condition(self, const double[:, ::1] windows not None, const double[:, ::1] extra=None):
        """Return the target's mean and variance, and the good pixels' distance and determinant.

        Each is an array of (windows, components). Every window's target must be NaN. ``extra``
        is each place's extra variance, or None.
        """
        if windows.shape[1] != self.size:
            raise ValueError("the windows do not match the components")
        result = np.empty((4, windows.shape[0], self.means.shape[0] * L))
        cdef double[:, :, ::1] out = result
        cdef Py_ssize_t n, block, i, l, k, count
        cdef const double* window
        cdef const double* more
        cdef bint on_bad, absent, weighted = extra is not None
        with nogil:
            for block in range(self.means.shape[0]):  # outermost, so that a block stays in cache
                k = block * L
                for n in range(windows.shape[0]):
                    window = &windows[n, 0]
                    more = &extra[n, 0] if weighted else NULL
                    count = 0
                    for i in range(self.size):
                        if isnan(window[i]):
                            count += 1
                            for l in range(L):
                                self.offsets[i * L + l] = 0
                        else:
                            for l in range(L):
                                self.offsets[i * L + l] = window[i] - self.means[block, i, l]
                    on_bad = 5 * count < 2 * self.size
                    count = 0
                    for i in range(self.size):
                        absent = isnan(window[i])
                        if (absent or (weighted and more[i] > 0)) if on_bad else not absent:
                            self.places[count] = i
                            count += 1
                    if on_bad:
                        self.solve_on_bad(
                            block, count, window, more,
                            &out[0, n, k], &out[1, n, k], &out[2, n, k], &out[3, n, k],
                        )
                    else:
                        self.solve_on_good(
                            block, count, more,
                            &out[0, n, k], &out[1, n, k], &out[2, n, k], &out[3, n, k],
                        )
        return result
