/* Arithmetic on LANES systems of the paper's model at once. Compilers do not reliably vectorise
   these loops by themselves. Lanes never mix, so the vector width changes no bit. */
#include <stdlib.h>

#define LANES 8

/* A WIDE function is compiled twice, and the loader picks AVX2 if the processor has it. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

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

/* out = a b */
static inline __attribute__((always_inline)) void
multiply(double *out, const double *a, const double *b) {
    for (int i = 0; i < LANES / 4; i++)
        ((quad *)out)[i] = ((const quad *)a)[i] * ((const quad *)b)[i];
}
