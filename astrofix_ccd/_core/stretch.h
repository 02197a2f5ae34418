/* The scale on which the adaptive model works: linear near the sky, a power law on sources.

       z = s sinh(p asinh(x / s)) / p

   x is a pixel's height above the sky, in units of the sky's noise. Shot noise is nearly constant
   in z, and a star's profile changes more nearly linearly with its position. Model files hold z, so
   neither constant can change. */
#ifndef ASTROFIX_CCD_STRETCH_H
#define ASTROFIX_CCD_STRETCH_H
#include "vector.h"

#define WIDTH 7 /* of a window */
#define SIZE (WIDTH * WIDTH)
#define ROW 7 /* vectors that hold a window */
#define TRIANGLE PACKED(SIZE, 0)

#define POWER 0.6f /* lower suits undersampled frames, higher suits smooth ones */
#define SOFTENING 10.0f
#define HIGHEST 1e8f /* x is bounded, so that a corrupt pixel cannot overflow a square */

/* sinh(power asinh u) */
INLINE vector soft_power(vector u, float power) {
    vector size = vabs(u), e = vexp(power * vlog(size + vsqrt(size * size + 1)));
    return with_sign(0.5f * (e - 1 / e), u);
}

INLINE vector stretch(vector x) {
    x = vmin(vmax(x, broadcast(-HIGHEST)), broadcast(HIGHEST));
    return SOFTENING / POWER * soft_power(x * (1 / SOFTENING), POWER);
}

/* Stretch a window one stage at a time, since each stage of one vector waits for the one before. */
INLINE void stretch_window(const vector *x, vector *z) {
    vector u[ROW];
    for (int k = 0; k < ROW; k++) {
        u[k] = vmin(vabs(x[k]), broadcast(HIGHEST)) * (1 / SOFTENING);
        u[k] += vsqrt(u[k] * u[k] + 1);
    }
    for (int k = 0; k < ROW; k++)
        u[k] = POWER * vlog(u[k]);
    for (int k = 0; k < ROW; k++)
        u[k] = vexp(u[k]);
    for (int k = 0; k < ROW; k++)
        z[k] = with_sign(0.5f * SOFTENING / POWER * (u[k] - 1 / u[k]), x[k]);
}

INLINE vector unstretch(vector z) {
    return SOFTENING * soft_power(z * (POWER / SOFTENING), 1 / POWER);
}

/* (dz/dx)^2, which turns a variance of x into one of z */
INLINE vector slope_squared(vector x, vector z) {
    vector u = vmin(vabs(x), broadcast(HIGHEST)) * (1 / SOFTENING), v = z * (POWER / SOFTENING);
    return (1 + v * v) / (1 + u * u);
}

/* Write z and (dz/dx)^2 for n snr, where n is a multiple of LANES. */
INLINE void stretch_all_body(const float *x, float *z, float *slopes, size_t n) {
    for (size_t i = 0; i < n; i += LANES) {
        vector height = *(const vector *)(x + i), stretched = stretch(height);
        *(vector *)(z + i) = stretched, *(vector *)(slopes + i) = slope_squared(height, stretched);
    }
}

DISPATCH(stretch_all, (const float *x, float *z, float *slopes, size_t n), (x, z, slopes, n))

#endif
