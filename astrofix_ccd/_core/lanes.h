/* Arithmetic on LANES mixture components at once. Compilers do not reliably vectorise these loops
   by themselves. Lanes never mix, so the vector width changes no bit. */
#include <stdlib.h>

#define LANES 8
#define BATCH 4 /* windows that share one pass over a matrix, which is too big for the L1 cache */

/* A WIDE function is compiled twice, and the loader picks AVX2 if the processor has it. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

#if defined(__GNUC__)

typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));

/* out -= a[0] b[0] + ... + a[n-1] b[n-1] */
static inline __attribute__((always_inline)) void
subtract_products(double *out, const double *a, const double *b, Py_ssize_t n) {
    quad *sum = (quad *)out, s0 = sum[0], s1 = sum[1];
    const quad *x = (const quad *)a, *y = (const quad *)b;
    for (; n > 0; n--, x += 2, y += 2) {
        s0 -= x[0] * y[0];
        s1 -= x[1] * y[1];
    }
    sum[0] = s0, sum[1] = s1;
}

/* out[w] = x[w]' A x[w] for each window w of a batch, from the lower triangle of a symmetric A */
static inline __attribute__((always_inline)) void
quadratic_forms(double *out, const double *matrix, const double *x, Py_ssize_t n) {
    quad *total = (quad *)out, zero = {0, 0, 0, 0};
    for (int k = 0; k < 2 * BATCH; k++)
        total[k] = zero;
    for (Py_ssize_t i = 0; i < n; i++) {
        const quad *row = (const quad *)matrix + 2 * i * n;
        quad sum[2 * BATCH];
        for (int k = 0; k < 2 * BATCH; k++)
            sum[k] = row[2 * i + k % 2] * (0.5 * x[k / 2 * n + i]);
        for (Py_ssize_t j = 0; j < i; j++)
            for (int k = 0; k < 2 * BATCH; k++)
                sum[k] += row[2 * j + k % 2] * x[k / 2 * n + j];
        for (int k = 0; k < 2 * BATCH; k++)
            total[k] += sum[k] * (2 * x[k / 2 * n + i]);
    }
}

/* out -= a[0] x[0] + ... + a[n-1] x[n-1], where all lanes share x. Two sums run side by side. */
static inline __attribute__((always_inline)) void
subtract_scaled(double *out, const double *a, const double *x, Py_ssize_t n) {
    quad *sum = (quad *)out, s0 = sum[0], s1 = sum[1], t0 = {0, 0, 0, 0}, t1 = t0;
    const quad *row = (const quad *)a;
    for (; n > 1; n -= 2, row += 4, x += 2) {
        s0 -= row[0] * x[0], s1 -= row[1] * x[0];
        t0 -= row[2] * x[1], t1 -= row[3] * x[1];
    }
    if (n)
        s0 -= row[0] * x[0], s1 -= row[1] * x[0];
    sum[0] = s0 + t0, sum[1] = s1 + t1;
}

/* out = a b */
static inline __attribute__((always_inline)) void
multiply(double *out, const double *a, const double *b) {
    for (int i = 0; i < LANES / 4; i++)
        ((quad *)out)[i] = ((const quad *)a)[i] * ((const quad *)b)[i];
}

#else

static inline void subtract_products(double *out, const double *a, const double *b, Py_ssize_t n) {
    for (Py_ssize_t i = 0; i < n * LANES; i++)
        out[i % LANES] -= a[i] * b[i];
}

static inline void subtract_scaled(double *out, const double *a, const double *x, Py_ssize_t n) {
    for (Py_ssize_t i = 0; i < n * LANES; i++)
        out[i % LANES] -= a[i] * x[i / LANES];
}

static inline void quadratic_forms(double *out, const double *matrix, const double *x, Py_ssize_t n) {
    for (int w = 0; w < BATCH; w++, out += LANES, x += n)
        for (int l = 0; l < LANES; l++) {
            out[l] = 0;
            for (Py_ssize_t i = 0; i < n * n; i++)
                out[l] += matrix[i * LANES + l] * x[i / n] * x[i % n];
        }
}

static inline void multiply(double *out, const double *a, const double *b) {
    for (int i = 0; i < LANES; i++)
        out[i] = a[i] * b[i];
}

#endif
