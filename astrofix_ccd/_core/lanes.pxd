"""Factorise LANES small symmetric matrices at once. The lane is the last axis of every array."""

cdef extern from "lanes.h" nogil:
    enum:
        L "LANES"
    ctypedef void wide_void "WIDE void"
    void subtract_products(double* out, const double* a, const double* b, Py_ssize_t n)
    void multiply(double* out, const double* a, const double* b)


cdef inline wide_void eliminate(
    double* rows, Py_ssize_t n, double* scaled, double* inverse, double* determinant
) noexcept nogil:
    """Factorise the first n of n + 2 rows as L D L', leaving L D in the lower triangle.

    The last two rows are bordering vectors u and v. Their corner loses u'M^-1 u, v'M^-1 u and
    v'M^-1 v, which is all that a conditional mean, variance and likelihood need.
    """
    cdef Py_ssize_t i, j, l, done, stride = (n + 2) * L
    cdef double* row
    for j in range(n + 2):  # by columns, whose entries the processor can work on side by side
        row, done = rows + j * stride, min(j, n)
        for i in range(done):
            multiply(scaled + i * L, row + i * L, inverse + i * L)
        for i in range(j, n + 2):
            subtract_products(rows + i * stride + j * L, rows + i * stride, scaled, done)
        if j < n:
            for l in range(L):
                inverse[j * L + l] = 1 / row[j * L + l]
            multiply(determinant, determinant, row + j * L)
