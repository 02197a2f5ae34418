/* Solve several systems of the paper's model at once. Lanes never mix, so the vector width changes
   no bit. */
#define ENTRY doubles
#define SAFE_PIVOT(x) (x)
#include "factorise.h"

/* Solve M x = b in each lane. `matrix` is packed, and its row n holds b, which becomes x. */
INLINE void solve_lanes_body(doubles *matrix, int n) {
    doubles inverse[MOST_UNKNOWNS], *x = matrix + PACKED(n, 0);
    factorise(matrix, n, n + 1, inverse);
    for (int j = n - 1; j >= 0; j--) {
        x[j] *= inverse[j];
        for (int i = 0; i < j; i++)
            x[i] -= matrix[PACKED(j, i)] * x[j];
    }
}

DISPATCH(solve_lanes, (doubles *matrix, int n), (matrix, n))

/* out -= factor row */
INLINE void subtract_row_body(double *restrict out, const double *row, double factor, size_t n) {
    for (size_t i = 0; i < n; i++)
        out[i] -= factor * row[i];
}

DISPATCH(subtract_row, (double *out, const double *row, double factor, size_t n),
         (out, row, factor, n))
