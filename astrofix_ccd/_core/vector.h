/* Arithmetic on eight numbers at once, through the vector extensions of GCC and Clang. */
#ifndef ASTROFIX_CCD_VECTOR_H
#define ASTROFIX_CCD_VECTOR_H
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define LANES 8
typedef float vector __attribute__((vector_size(32), aligned(4), may_alias));
typedef double doubles __attribute__((vector_size(32), aligned(8), may_alias)); /* LANES / 2 */
typedef int32_t integers __attribute__((vector_size(32), aligned(4), may_alias));

#define PACKED(i, j) ((i) * ((i) + 1) / 2 + (j)) /* a lower triangle, row by row */
#define LANE_BITS ((integers){1, 2, 4, 8, 16, 32, 64, 128})
#define INLINE static inline __attribute__((always_inline))

/* Define name(parameters) from the inline name##_body, compiled a second time for AVX2. */
#if defined(__x86_64__)
#include <cpuid.h>

/* This asks the processor itself, since zig's __builtin_cpu_supports can say no when it has them. */
static inline int ask_for_avx2(void) {
    unsigned a, b, c, d, needed = bit_FMA | bit_AVX | bit_OSXSAVE;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed)
        return 0;
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    int system_saves_registers = (a & 6) == 6;
    return system_saves_registers && __get_cpuid_count(7, 0, &a, &b, &c, &d) && b & bit_AVX2;
}

static int has_avx2;
__attribute__((constructor)) static void on_loading(void) { has_avx2 = ask_for_avx2(); }

#define DISPATCH(name, parameters, arguments)                                                     \
    __attribute__((target("avx2,fma"))) static void name##_avx2 parameters {                      \
        name##_body arguments;                                                                    \
    }                                                                                             \
    static void name parameters {                                                                 \
        if (has_avx2)                                                                             \
            name##_avx2 arguments;                                                                \
        else                                                                                      \
            name##_body arguments;                                                                \
    }
#else
#define DISPATCH(name, parameters, arguments)                                                     \
    static void name parameters { name##_body arguments; }
#endif

INLINE vector broadcast(float x) { return (vector){x, x, x, x, x, x, x, x}; }

/* Compilers would load a value again for each use, which leaves the multipliers waiting. */
INLINE vector load_once(const vector *x) { return *(const volatile vector *)x; }

INLINE vector vselect(integers test, vector yes, vector no) {
    return (vector)((test & (integers)yes) | (~test & (integers)no));
}

/* Where a is NaN, these two give b. */
INLINE vector vmax(vector a, vector b) { return vselect(a > b, a, b); }
INLINE vector vmin(vector a, vector b) { return vselect(a < b, a, b); }

INLINE vector vabs(vector x) { return (vector)((integers)x & INT32_MAX); }

INLINE vector with_sign(vector size, vector sign) {
    return (vector)((integers)size ^ ((integers)sign & INT32_MIN));
}

#if defined(__clang__)
#define SHUFFLE(x, ...) __builtin_shufflevector(x, x, __VA_ARGS__)
#else
#define SHUFFLE(x, ...) __builtin_shuffle(x, (integers){__VA_ARGS__})
#endif

INLINE float sum_lanes(vector x) {
    x += SHUFFLE(x, 4, 5, 6, 7, 0, 1, 2, 3);
    x += SHUFFLE(x, 2, 3, 0, 1, 6, 7, 4, 5);
    return x[0] + x[1];
}

INLINE float max_lane(vector x) {
    x = vmax(x, SHUFFLE(x, 4, 5, 6, 7, 0, 1, 2, 3));
    x = vmax(x, SHUFFLE(x, 2, 3, 0, 1, 6, 7, 4, 5));
    return x[0] > x[1] ? x[0] : x[1];
}

/* Return a bit for each lane in which the test holds. */
INLINE uint64_t lane_bits(integers test) {
    test &= LANE_BITS;
    test |= SHUFFLE(test, 4, 5, 6, 7, 0, 1, 2, 3);
    test |= SHUFFLE(test, 2, 3, 0, 1, 6, 7, 4, 5);
    return (uint64_t)(test[0] | test[1]);
}

INLINE vector vsqrt(vector x) {
    for (int l = 0; l < LANES; l++)
        x[l] = __builtin_sqrtf(x[l]);
    return x;
}

/* For x > 0. With x = m 2^e and m near 1, log m = 2 atanh((m - 1) / (m + 1)), by its series. */
INLINE vector vlog(vector x) {
    integers e = ((integers)x - 0x3f3504f3) >> 23; /* the bits of sqrt(1/2) */
    vector m = (vector)((integers)x - e * (1 << 23)), t = (m - 1) / (m + 1), s = t * t;
    vector series = 2 + s * (2.f / 3 + s * (2.f / 5 + s * (2.f / 7)));
    return t * series + __builtin_convertvector(e, vector) * 0.69314718f;
}

/* exp(x) = 2^e exp(r) with r small, by its series. It levels off beyond e^-60 and e^60. */
INLINE vector vexp(vector x) {
    x = vmin(vmax(x, broadcast(-60)), broadcast(60));
    integers e = __builtin_convertvector(x * 1.44269504f + 127.5f, integers);
    vector r = x - __builtin_convertvector(e - 127, vector) * 0.69314718f;
    vector tail = 1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720)));
    return (1 + r * (1 + r * (0.5f + r * tail))) * (vector)(e << 23);
}

#endif
