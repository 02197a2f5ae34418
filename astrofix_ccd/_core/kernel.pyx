"""The paper's interpolation weights (its equation 3), for any pattern of missing pixels.

With C = K + I over the whole window, c its centre, B its missing places and G the rest, the
paper's weights are C_cG (C_GG)^-1. With Q = C^-1, inverted once, the same weights are row c of
-(Q_BB)^-1 Q_BG, which is a far smaller solve. Whichever of B and G is smaller is solved on.

A pixel with extra variance D adds D to C_GG, or joins B with Q_BB + 1/D.
"""

import numpy as np

from libc.math cimport NAN, fabs, isnan, sqrt
from libc.string cimport memcmp, memcpy

cdef extern from "solve.h" nogil:
    enum:
        L "(LANES / 2)"
        MAX_CROWD "MOST_UNKNOWNS"
    ctypedef struct doubles:
        pass
    Py_ssize_t PACKED(Py_ssize_t, Py_ssize_t)
    void solve_lanes(doubles*, int)
    void subtract_row(double*, const double*, double, size_t)

cdef enum:
    # Patterns repeat, along a bad column above all, so recent weights are kept.
    CACHE_SLOTS = 251
    UNCACHED = CACHE_SLOTS
    # Those with this many unknowns seldom repeat, and are faster solved side by side.
    MIN_CROWD = 10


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


cdef void solve(double* matrix, double* rhs, Py_ssize_t n) noexcept nogil:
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
    cdef double[:, ::1] weights, summaries
    cdef double[::1] matrix, rhs, ones, rows
    cdef int[:, ::1] patterns, places
    cdef int[::1] pattern_sizes
    cdef Py_ssize_t size
    cdef bint definite

    def __init__(
        self,
        const double[:, ::1] covariance not None,
        const double[:, ::1] precision not None,
        bint definite,
    ):
        """``definite`` says that the covariance is safe to factorise without pivoting."""
        self.covariance, self.precision, self.definite = covariance, precision, definite
        self.size = covariance.shape[0]
        self.weights = np.empty((CACHE_SLOTS + 1, self.size))
        self.summaries = np.empty((CACHE_SLOTS + 1, 3))
        self.patterns = np.empty((CACHE_SLOTS, self.size), np.intc)
        self.pattern_sizes = np.full(CACHE_SLOTS, -1, np.intc)
        self.places = np.empty((L, self.size + 1), np.intc)
        self.matrix, self.rhs = np.empty(self.size**2), np.empty(self.size)
        self.rows = np.empty(PACKED(MAX_CROWD + 1, 0) * L)
        self.ones = np.ones(self.size)

    cdef inline Py_ssize_t list_places(
        self, const double* window, bint bad, const double* extra, int* places
    ) noexcept nogil:
        """List B, with any place of extra variance, or list G. Return the length."""
        cdef Py_ssize_t i, count = 0
        for i in range(self.size):
            places[count] = i
            count += (window[i] != window[i]) == bad or (bad and extra != NULL and extra[i] > 0)
        return count

    cdef void store_weights(
        self, Py_ssize_t slot, const double* window, bint bad, const int* places, Py_ssize_t n
    ) noexcept nogil:
        """Turn the solution in ``rhs`` into weights, with their variance, sum and norm."""
        cdef Py_ssize_t i, j, size = self.size
        cdef double* weights = &self.weights[slot, 0]
        cdef const double* row
        cdef double factor
        for j in range(size):
            weights[j] = 0
        if bad:
            for i in range(n):
                row, factor = &self.precision[places[i], 0], self.rhs[i]
                subtract_row(weights, row, factor, size)
            for i in range(n):
                if isnan(window[places[i]]):
                    weights[places[i]] = 0
        else:
            for i in range(n):
                weights[places[i]] = self.rhs[i]
        row = &self.covariance[size // 2, 0]
        self.summaries[slot, 0] = row[size // 2] - dot(weights, row, size)
        self.summaries[slot, 1] = dot(weights, &self.ones[0], size)
        self.summaries[slot, 2] = sqrt(dot(weights, weights, size))

    cdef void solve_one(
        self, Py_ssize_t slot, const double* window, const double* extra, bint bad
    ) noexcept nogil:
        cdef int* places = &self.places[0, 0]
        cdef Py_ssize_t i, j, size = self.size, n = self.list_places(window, bad, extra, places)
        cdef const double* source = &self.precision[0, 0] if bad else &self.covariance[0, 0]
        for i in range(n):
            for j in range(n):
                self.matrix[i * n + j] = source[places[i] * size + places[j]]
            if extra != NULL and not isnan(window[places[i]]):
                self.matrix[i * n + i] += 1 / extra[places[i]] if bad else extra[places[i]]
            self.rhs[i] = places[i] == size // 2 if bad else self.covariance[size // 2, places[i]]
        solve(&self.matrix[0], &self.rhs[0], n)
        self.store_weights(slot, window, bad, places, n)

    cdef Py_ssize_t find_weights(
        self, const double* window, const double* extra, Py_ssize_t m
    ) noexcept nogil:
        """Return the slot with the weights of a window whose m bad places were just listed."""
        cdef Py_ssize_t i, slot = UNCACHED
        cdef int* places = &self.places[0, 0]
        cdef size_t key = 0
        if extra == NULL:
            for i in range(m):
                key = key * 127 + places[i]
            slot = key % CACHE_SLOTS
            if (
                self.pattern_sizes[slot] == m
                and memcmp(places, &self.patterns[slot, 0], m * sizeof(int)) == 0
            ):
                return slot
            memcpy(&self.patterns[slot, 0], places, m * sizeof(int))
            self.pattern_sizes[slot] = m
        self.solve_one(slot, window, extra, 2 * m <= self.size)
        return slot

    cdef void predict_crowd(
        self, const double[:, ::1] windows, const Py_ssize_t* crowd, Py_ssize_t count, Py_ssize_t m,
        double[:, ::1] out,
    ) noexcept nogil:
        """Predict up to L windows that each have m bad places, side by side."""
        cdef bint bad = 2 * m <= self.size
        cdef Py_ssize_t i, j, l, size = self.size, n = m if bad else size - m
        cdef const double* source = &self.precision[0, 0] if bad else &self.covariance[0, 0]
        cdef const double* row
        cdef double* rows = &self.rows[0]
        cdef double* x = rows + PACKED(n, 0) * L
        cdef int* places
        for l in range(L):
            x[n * L + l] = 0
        for l in range(L):
            self.list_places(&windows[crowd[l % count], 0], bad, NULL, &self.places[l, 0])
        for i in range(n):
            for l in range(L):
                places = &self.places[l, 0]
                row = source + places[i] * size
                for j in range(i + 1):
                    rows[PACKED(i, j) * L + l] = row[places[j]]
                x[i * L + l] = places[i] == size // 2 if bad else row[size // 2]
        solve_lanes(<doubles*>rows, n)
        for l in range(count):
            for i in range(n):
                self.rhs[i] = x[i * L + l]
            self.store_weights(UNCACHED, &windows[crowd[l], 0], bad, &self.places[l, 0], n)
            self.apply(UNCACHED, &windows[crowd[l], 0], &out[crowd[l], 0])

    cdef inline void apply(self, Py_ssize_t slot, const double* window, double* out) noexcept nogil:
        cdef double* offsets = &self.rhs[0]
        cdef double offset, origin = NAN, total = self.summaries[slot, 1]
        cdef Py_ssize_t i
        for i in range(self.size):  # sums about a pixel keep their digits on any sky
            origin = window[i]
            if origin == origin:
                break
        for i in range(self.size):
            offset = window[i] - origin
            offsets[i] = offset if offset == offset else 0
        offset = dot(&self.weights[slot, 0], offsets, self.size)
        out[0] = origin + offset / total if total != 0 else NAN
        memcpy(out + 1, &self.summaries[slot, 0], 3 * sizeof(double))

    def weights_for(self, const double[::1] window not None):
        """Return the weights, not yet normalised, for a window whose centre is NaN."""
        if window.shape[0] != self.size:
            raise ValueError("the window does not match the covariance")
        cdef Py_ssize_t m = self.list_places(&window[0], True, NULL, &self.places[0, 0])
        return np.array(self.weights[self.find_weights(&window[0], NULL, m)])

    def predict(self, const double[:, ::1] windows not None, const double[:, ::1] extra=None):
        """Return each window's fill and variance, and its weights' sum and norm before normalising.

        Every window's centre must be NaN. ``extra`` is each place's extra variance, or None.
        """
        if windows.shape[1] != self.size:
            raise ValueError("the windows do not match the covariance")
        result = np.empty((windows.shape[0], 4))
        cdef double[:, ::1] out = result
        # Crowded windows wait here, by their number of bad places, until they fill the lanes.
        cdef Py_ssize_t[:, ::1] crowds = np.empty((self.size + 1, L), np.intp)
        cdef Py_ssize_t[::1] waiting = np.zeros(self.size + 1, np.intp)
        cdef Py_ssize_t n, i, m
        cdef const double* window
        cdef const double* variances
        cdef bint crowded, weighted = extra is not None
        with nogil:
            for n in range(windows.shape[0]):
                window, variances = &windows[n, 0], NULL
                for i in range(self.size if weighted else 0):
                    if extra[n, i] > 0:
                        variances = &extra[n, 0]
                m = self.list_places(window, True, NULL, &self.places[0, 0])
                crowded = MIN_CROWD <= min(m, self.size - m) <= MAX_CROWD
                if crowded and self.definite and variances == NULL:
                    crowds[m, waiting[m]] = n
                    waiting[m] = (waiting[m] + 1) % L
                    if waiting[m] == 0:
                        self.predict_crowd(windows, &crowds[m, 0], L, m, out)
                else:
                    self.apply(self.find_weights(window, variances, m), window, &out[n, 0])
            for m in range(self.size + 1):
                if waiting[m]:
                    self.predict_crowd(windows, &crowds[m, 0], waiting[m], m, out)
        return result.T
