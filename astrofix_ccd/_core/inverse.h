/* Prepare a block of components for posterior.h. */
#include "posterior.h"

typedef double doubles __attribute__((vector_size(64), aligned(8), may_alias));

/* Add `level` to a block's covariances, which frees the local level, and invert them by sweeps
   (Goodnight 1979). Only this needs doubles. A lane that is not positive definite gets NaN. */
INLINE void invert_body(Block *block, const vector *level, doubles *matrix) {
    doubles column[SIZE];
    block->log_determinant = spread(0);
    for (int i = 0; i < TRIANGLE; i++) {
        matrix[i] = __builtin_convertvector(block->covariance[i], doubles) +
                    __builtin_convertvector(*level, doubles);
        block->covariance[i] += *level;
    }
    for (int k = 0; k < SIZE; k++) {
        doubles inverse = 1 / matrix[PACKED(k, k)];
        vector pivot = __builtin_convertvector(matrix[PACKED(k, k)], vector);
        block->log_determinant += choose(pivot > 0, logarithm(pivot), spread(NAN));
        for (int i = 0; i < SIZE; i++)
            column[i] = matrix[symmetric(i, k)];
        for (int i = 0; i < SIZE; i++) {
            doubles factor = column[i] * inverse, *row = matrix + PACKED(i, 0);
            for (int j = 0; j <= i; j++)
                row[j] -= factor * column[j];
        }
        for (int i = 0; i < SIZE; i++)
            matrix[symmetric(i, k)] = column[i] * inverse;
        matrix[PACKED(k, k)] = -inverse;
    }
    for (int i = 0; i < TRIANGLE; i++)
        block->precision[i] = __builtin_convertvector(-matrix[i], vector);
}

DISPATCH(invert, (Block *block, const vector *level, doubles *matrix), (block, level, matrix))
