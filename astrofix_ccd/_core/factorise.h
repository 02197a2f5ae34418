/* The factorisation that both models use, on several small matrices at once, one in each lane.

   Before including this, define ENTRY as the vector type and SAFE_PIVOT(x) as what to divide by. */
#include "vector.h"

#define MOST_UNKNOWNS 64

/* Factorise the leading n x n part M of a packed symmetric matrix of `rows` rows as L D L'.

   This leaves L D below the diagonal, and 1 / D in `inverse`. The other rows are bordering vectors
   u, v, ..., and their corner loses u'M^-1 v, which is all that a conditional mean, a variance and
   a likelihood need. */
INLINE void factorise(ENTRY *matrix, int n, int rows, ENTRY *inverse) {
    ENTRY scaled[MOST_UNKNOWNS];
    for (int j = 0; j < rows; j++) {
        int done = j < n ? j : n;
        for (int k = 0; k < done; k++)
            scaled[k] = matrix[PACKED(j, k)] * inverse[k];
        int i = j;
        for (; i + 3 < rows; i += 4) { /* four sums, so that none waits for the one before */
            ENTRY *a = matrix + PACKED(i, 0), *b = a + i + 1, *c = b + i + 2, *d = c + i + 3;
            ENTRY sa = a[j], sb = b[j], sc = c[j], sd = d[j];
            for (int k = 0; k < done; k++) {
                sa -= a[k] * scaled[k];
                sb -= b[k] * scaled[k];
                sc -= c[k] * scaled[k];
                sd -= d[k] * scaled[k];
            }
            a[j] = sa, b[j] = sb, c[j] = sc, d[j] = sd;
        }
        for (; i < rows; i++) {
            ENTRY *a = matrix + PACKED(i, 0), sum = a[j];
            for (int k = 0; k < done; k++)
                sum -= a[k] * scaled[k];
            a[j] = sum;
        }
        if (j < n)
            inverse[j] = 1 / SAFE_PIVOT(matrix[PACKED(j, j)]);
    }
}
