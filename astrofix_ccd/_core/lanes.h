/* Arithmetic on LANES mixture components at once. Compilers do not reliably vectorise these loops
   by themselves. Lanes never mix, so both versions give the same bits. */
#include <stddef.h>

#define LANES 8

#if defined(__GNUC__)

/* 16 bytes is the vector size that every x86-64 and ARM64 processor has. */
typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));

/* out -= a[0] b[0] + ... + a[n-1] b[n-1] */
static inline void subtract_products(double *out, const double *a, const double *b, ptrdiff_t n) {
    pair *sum = (pair *)out, s0 = sum[0], s1 = sum[1], s2 = sum[2], s3 = sum[3];
    const pair *x = (const pair *)a, *y = (const pair *)b;
    for (; n > 0; n--, x += 4, y += 4) {
        s0 -= x[0] * y[0];
        s1 -= x[1] * y[1];
        s2 -= x[2] * y[2];
        s3 -= x[3] * y[3];
    }
    sum[0] = s0, sum[1] = s1, sum[2] = s2, sum[3] = s3;
}

/* out = a b */
static inline void multiply(double *out, const double *a, const double *b) {
    for (int i = 0; i < LANES / 2; i++)
        ((pair *)out)[i] = ((const pair *)a)[i] * ((const pair *)b)[i];
}

#else

static inline void subtract_products(double *out, const double *a, const double *b, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n * LANES; i++)
        out[i % LANES] -= a[i] * b[i];
}

static inline void multiply(double *out, const double *a, const double *b) {
    for (int i = 0; i < LANES; i++)
        out[i] = a[i] * b[i];
}

#endif
