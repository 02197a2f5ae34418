/* The sky, and sources so faint that their shapes' scatter is lost in it.

   Each is the sky's process with its mean moved to a t, for a shape t and an amplitude a. With the
   sky's distance D, and products taken over the good pixels, its distance is

       D - 2a t'C^-1 z + a^2 t'C^-1 t

   so one factorisation serves them all. This is a bank of filters matched to the frame's sources. */

#include "posterior.h"

#define MOST_GAIN 8.0f /* in 1 + D / nu, which is decisive, and whose power cannot overflow */
#define QUIET 1.1f /* the sky's distance for each good pixel, below which no source shows */
#define GATE 0.01f /* the posterior share at which the brightest of them send a window up the ladder */

/* Raise N_FAINT ratios to half a whole power, by squaring. */
INLINE void half_power(vector *x, int power) {
    vector result[N_FAINT];
    for (int j = 0; j < N_FAINT; j++)
        result[j] = power % 2 ? root(x[j]) : spread(1);
    for (int bits = power / 2; bits; bits /= 2)
        for (int j = 0; j < N_FAINT; j++) {
            if (bits % 2)
                result[j] *= x[j];
            x[j] *= x[j];
        }
    for (int j = 0; j < N_FAINT; j++)
        x[j] = result[j];
}

/* Add their moments. Return whether the brightest of them are likely enough to look higher. */
INLINE int weigh_faint_sources(const Mixture *m, Window *w, int n, int n_targets) {
    vector matrix[PACKED(SIZE + 1 + MAX_TARGETS, 0)], inverse[SIZE], r[ROW] = {{0}}, form = spread(0);
    for (int i = 0; i < SIZE; i++)
        for (int k = 0; k < ROW; k++)
            r[k] += m->sky_precision[i * ROW + k] * w->z[i];
    for (int k = 0; k < ROW; k++)
        form += r[k] * ((vector *)w->z)[k];
    for (int i = 0; i < n; i++) {
        const float *row = (const float *)(m->sky_precision + w->listed[i] * ROW);
        for (int j = 0; j <= i; j++)
            matrix[PACKED(i, j)] = spread(row[w->listed[j]]);
        matrix[PACKED(n, i)] = spread(((float *)r)[w->listed[i]]);
    }
    vector log_determinant = m->sky_log_determinant + eliminate_missing(w, matrix, inverse, n, n_targets);
    vector distance = total(form) + matrix[PACKED(n, n)];
    float log_sky = m->sky_log_weight + log_student(w, distance)[0];
    vector scale = 1 / (DEGREES + greater(distance, spread(0)));

    /* Sums over the sources of weight, weight x shift, and weight x shift x shift. The weights are
       relative to the sky's, and a shift is what a source adds to the sky's fill. */
    vector weights = spread(0), brightest = spread(0);
    vector first[MAX_TARGETS], second[PACKED(MAX_TARGETS, 0)];
    for (int s = 0; s < n_targets; s++)
        first[s] = spread(0);
    for (int i = 0; i < PACKED(n_targets, 0); i++)
        second[i] = spread(0);
    int n_blocks = nearly_whole(w) && distance[0] < QUIET * w->n_good ? 0 : m->n_faint_blocks;
    for (const FaintBlock *b = m->faint_blocks; b < m->faint_blocks + n_blocks; b++) {
        vector sums[ROW] = {{0}}, norm = b->norm, solved[SIZE];
        for (int i = 0; i < SIZE; i += ROW)
            for (int k = 0; k < ROW; k++)
                sums[k] += b->weighted[i + k] * w->z[i + k];
        vector match = (sums[0] + sums[1]) + (sums[2] + sums[3]) + (sums[4] + sums[5] + sums[6]);
        for (int i = 0; i < n; i++) {
            vector sum = b->weighted[w->listed[i]];
            for (int k = 0; k < i; k++)
                sum -= matrix[PACKED(i, k)] * solved[k];
            solved[i] = sum * inverse[i];
            match -= solved[i] * matrix[PACKED(n, i)], norm -= solved[i] * sum;
        }
        vector ratios[N_FAINT]; /* of each one's likelihood to the sky's */
        for (int j = 0; j < N_FAINT; j++) {
            float a = m->amplitudes[j];
            vector change = 1 + a * scale * (a * norm - 2 * match);
            ratios[j] = 1 / lesser(greater(change, spread(1 / MOST_GAIN)), spread(MOST_GAIN));
        }
        half_power(ratios, (int)DEGREES + w->n_good);
        vector by_amplitude = spread(0), by_square = spread(0), weight, shift[MAX_TARGETS];
        for (int j = 0; j < N_FAINT; j++) {
            float a = m->amplitudes[j];
            weight = b->weight[j] * ratios[j];
            weights += weight, by_amplitude += a * weight, by_square += a * a * weight;
        }
        brightest += weight;
        for (int s = 0; s < n_targets; s++) {
            shift[s] = spread(0);
            for (int k = 0; k < n; k++)
                shift[s] += matrix[PACKED(n + 1 + s, k)] * solved[k];
            first[s] += by_amplitude * shift[s];
            for (int t = 0; t <= s; t++)
                second[PACKED(s, t)] += by_square * shift[s] * shift[t];
        }
    }

    Prediction p;
    float sum = 1 + total(weights), shift[MAX_TARGETS];
    for (int s = 0; s < n_targets; s++) {
        const vector *row = matrix + PACKED(n + 1 + s, n);
        shift[s] = total(first[s]) / sum;
        p.mean[s] = row[0] + shift[s];
        for (int t = 0; t <= s; t++)
            p.covariance[PACKED(s, t)] = total(second[PACKED(s, t)]) / sum - shift[s] * shift[t] -
                                         row[1 + t] * widening(w, distance);
    }
    w->best = log_sky - 0.5f * log_determinant[0] + logarithm(spread(sum))[0];
    w->sky_weight = 1;
    add_prediction(w, n_targets, &p, (vector){1}, m->ceiling);
    return total(brightest) > GATE * sum;
}
