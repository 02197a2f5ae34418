/* Prepare a block of components for posterior.h. */
#include "posterior.h"

#define PIVOTS 7 /* that are swept in one pass; this divides SIZE */
typedef double wide __attribute__((vector_size(64), aligned(8), may_alias));

/* Add `level` to a block's covariances, which frees the local level, and invert them by sweeps
   (Goodnight 1979). Only this needs doubles. A lane that is not positive definite gets NaN. */
INLINE void invert_body(Block *block, const vector *level, wide *matrix) {
    block->log_determinant = broadcast(0);
    for (int i = 0; i < TRIANGLE; i++) {
        matrix[i] = __builtin_convertvector(block->covariance[i], wide) +
                    __builtin_convertvector(*level, wide);
        block->covariance[i] += *level;
    }
    /* The matrix overflows the L1 cache, so each pass over it serves several pivots. */
    for (int first = 0; first < SIZE; first += PIVOTS) {
        wide panel[PIVOTS][SIZE], columns[PIVOTS][SIZE], factors[PIVOTS][SIZE];
        for (int p = 0; p < PIVOTS; p++)
            for (int i = 0; i < SIZE; i++)
                panel[p][i] = matrix[symmetric(i, first + p)];
        for (int p = 0, k = first; p < PIVOTS; p++, k++) { /* sweep the pivots' own columns */
            wide inverse = 1 / panel[p][k];
            vector pivot = __builtin_convertvector(panel[p][k], vector);
            block->log_determinant += vselect(pivot > 0, vlog(pivot), broadcast(NAN));
            for (int i = 0; i < SIZE; i++)
                columns[p][i] = panel[p][i], factors[p][i] = panel[p][i] *= inverse;
            panel[p][k] = -inverse;
            for (int q = 0; q < PIVOTS; q++) {
                if (q == p)
                    continue;
                wide factor = factors[p][first + q];
                for (int i = 0; i < SIZE; i++)
                    panel[q][i] -= factor * columns[p][i];
                panel[q][k] = factor;
            }
        }
        for (int i = 0; i < SIZE; i++) /* and then the rest */
            for (int j = 0; j <= i && (i < first || i >= first + PIVOTS); j++) {
                wide sum = matrix[PACKED(i, j)];
                for (int p = 0; p < PIVOTS; p++)
                    sum -= factors[p][i] * columns[p][j];
                matrix[PACKED(i, j)] = sum;
            }
        for (int p = 0; p < PIVOTS; p++)
            for (int i = 0; i < SIZE; i++)
                matrix[symmetric(i, first + p)] = panel[p][i];
    }
    for (int i = 0; i < TRIANGLE; i++)
        block->precision[i] = __builtin_convertvector(-matrix[i], vector);
}

DISPATCH(invert, (Block *block, const vector *level, wide *matrix), (block, level, matrix))
