"""The paper's interpolation weights (its equation 3), for any pattern of missing pixels.

With C = K + I over the whole window, c its centre, B its missing places and G the rest, the
paper's weights are C_cG (C_GG)^-1. With Q = C^-1, inverted once, the same weights are row c of
-(Q_BB)^-1 Q_BG, which is a far smaller solve. Whichever of B and G is smaller is solved on.

A pixel with extra variance D adds D to C_GG, or joins B with Q_BB + 1/D.
"""

import numpy as np

from libc.math cimport NAN, fabs, isnan, sqrt
from libc.string cimport memcmp, memcpy

cdef extern from "lanes.h":
    ctypedef void wide_void "WIDE void"

# Patterns repeat, along a bad column above all, so recent weights are kept.
cdef enum:
    CACHE_SLOTS = 251


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    """Keep four sums, so that no addition waits for the one before."""
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef Py_ssize_t i
    for i in range(n // 4):
        s0 += a[4 * i] * b[4 * i]
        s1 += a[4 * i + 1] * b[4 * i + 1]
        s2 += a[4 * i + 2] * b[4 * i + 2]
        s3 += a[4 * i + 3] * b[4 * i + 3]
    for i in range(n - n % 4, n):
        s0 += a[i] * b[i]
    return (s0 + s1) + (s2 + s3)


cdef wide_void solve(double* matrix, double* rhs, Py_ssize_t n) noexcept nogil:
    """Solve in place, with pivoting: a covariance need not be positive definite."""
    cdef Py_ssize_t i, j, k, pivot
    cdef double factor
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if fabs(matrix[i * n + k]) > fabs(matrix[pivot * n + k]):
                pivot = i
        if pivot != k:
            rhs[k], rhs[pivot] = rhs[pivot], rhs[k]
            for j in range(k, n):
                matrix[k * n + j], matrix[pivot * n + j] = matrix[pivot * n + j], matrix[k * n + j]
        for i in range(k + 1, n):
            factor = matrix[i * n + k] / matrix[k * n + k]
            rhs[i] -= factor * rhs[k]
            for j in range(k + 1, n):
                matrix[i * n + j] -= factor * matrix[k * n + j]
    for k in range(n - 1, -1, -1):
        for j in range(k + 1, n):
            rhs[k] -= matrix[k * n + j] * rhs[j]
        rhs[k] /= matrix[k * n + k]


cdef class KernelSolver:
    """Weights for one covariance. It holds scratch space, so make one per thread."""

    cdef const double[:, ::1] covariance, precision
    cdef double[:, ::1] weights
    cdef double[::1] totals, norms, variances, matrix, rhs, ones
    cdef int[:, ::1] patterns
    cdef int[::1] pattern_sizes, places
    cdef Py_ssize_t size

    def __init__(
        self, const double[:, ::1] covariance not None, const double[:, ::1] precision not None
    ):
        self.covariance, self.precision = covariance, precision
        self.size = covariance.shape[0]
        self.weights = np.empty((CACHE_SLOTS, self.size))
        self.totals, self.norms, self.variances = np.empty((3, CACHE_SLOTS))
        self.patterns = np.empty((CACHE_SLOTS, self.size), np.intc)
        self.pattern_sizes = np.full(CACHE_SLOTS, -1, np.intc)
        self.places = np.empty(self.size + 1, np.intc)
        self.matrix, self.rhs = np.empty(self.size**2), np.empty(self.size)
        self.ones = np.ones(self.size)

    cdef wide_void solve_on_bad(
        self, const double* window, const double* extra, double* weights
    ) noexcept nogil:
        cdef Py_ssize_t i, j, m = 0
        cdef const double* row
        cdef double factor
        for i in range(self.size):
            if isnan(window[i]) or (extra != NULL and extra[i] > 0):
                self.places[m] = i
                m += 1
        for i in range(m):
            for j in range(m):
                self.matrix[i * m + j] = self.precision[self.places[i], self.places[j]]
            if not isnan(window[self.places[i]]):
                self.matrix[i * m + i] += 1 / extra[self.places[i]]
            self.rhs[i] = self.places[i] == self.size // 2
        solve(&self.matrix[0], &self.rhs[0], m)
        for i in range(m):
            row, factor = &self.precision[self.places[i], 0], self.rhs[i]
            for j in range(self.size):
                weights[j] -= factor * row[j]
        for i in range(m):
            if isnan(window[self.places[i]]):
                weights[self.places[i]] = 0

    cdef void solve_on_good(
        self, const double* window, const double* extra, double* weights
    ) noexcept nogil:
        cdef Py_ssize_t i, j, g = 0
        for i in range(self.size):
            if not isnan(window[i]):
                self.places[g] = i
                g += 1
        for i in range(g):
            for j in range(g):
                self.matrix[i * g + j] = self.covariance[self.places[i], self.places[j]]
            if extra != NULL:
                self.matrix[i * g + i] += extra[self.places[i]]
            self.rhs[i] = self.covariance[self.size // 2, self.places[i]]
        solve(&self.matrix[0], &self.rhs[0], g)
        for i in range(g):
            weights[self.places[i]] = self.rhs[i]

    cdef Py_ssize_t find_weights(self, const double* window, const double* extra) noexcept nogil:
        """Return the cache slot that holds this window's weights, not yet normalised."""
        cdef Py_ssize_t i, slot, m = 0, size = self.size
        cdef int* places = &self.places[0]
        cdef size_t key = 0
        cdef bint doubtful = False
        for i in range(size):
            places[m] = i
            m += window[i] != window[i]
        for i in range(m):
            key = key * 127 + places[i]
        slot = key % CACHE_SLOTS
        if extra != NULL:
            for i in range(size):
                doubtful |= extra[i] > 0
        if (
            not doubtful
            and self.pattern_sizes[slot] == m
            and memcmp(places, &self.patterns[slot, 0], m * sizeof(int)) == 0
        ):
            return slot
        memcpy(&self.patterns[slot, 0], places, m * sizeof(int))
        self.pattern_sizes[slot] = -1 if doubtful else m

        cdef double* weights = &self.weights[slot, 0]
        for i in range(size):
            weights[i] = 0
        if 2 * m <= size:
            self.solve_on_bad(window, extra, weights)
        else:
            self.solve_on_good(window, extra, weights)
        cdef const double* cross = &self.covariance[size // 2, 0]
        self.totals[slot] = dot(weights, &self.ones[0], size)
        self.norms[slot] = sqrt(dot(weights, weights, size))
        self.variances[slot] = cross[size // 2] - dot(weights, cross, size)
        return slot

    def weights_for(self, const double[::1] window not None):
        """Return the weights, not yet normalised, for a window whose centre is NaN."""
        if window.shape[0] != self.size:
            raise ValueError("the window does not match the covariance")
        return np.array(self.weights[self.find_weights(&window[0], NULL)])

    def predict(self, const double[:, ::1] windows not None, const double[:, ::1] extra=None):
        """Return each window's fill and variance, and its weights' sum and norm before normalising.

        Every window's centre must be NaN. ``extra`` is each place's extra variance, or None.
        """
        if windows.shape[1] != self.size:
            raise ValueError("the windows do not match the covariance")
        result = np.empty((4, windows.shape[0]))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t n, i, slot
        cdef const double* window
        cdef double* offsets = &self.rhs[0]
        cdef double total, origin = NAN
        cdef bint weighted = extra is not None
        with nogil:
            for n in range(windows.shape[0]):
                window = &windows[n, 0]
                slot = self.find_weights(window, &extra[n, 0] if weighted else NULL)
                for i in range(self.size):  # sums about a pixel keep their digits on any sky
                    origin = window[i]
                    if origin == origin:
                        break
                for i in range(self.size):
                    total = window[i] - origin
                    offsets[i] = total if total == total else 0
                total = dot(&self.weights[slot, 0], offsets, self.size)
                out[0, n] = origin + total / self.totals[slot] if self.totals[slot] != 0 else NAN
                out[1, n] = self.variances[slot]
                out[2, n], out[3, n] = self.totals[slot], self.norms[slot]
        return result
