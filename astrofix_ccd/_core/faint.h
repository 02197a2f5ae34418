/* Part of posterior.h: the sky, and sources so faint that their shapes' scatter is lost in it.

   Each is the sky's process with its mean moved to a t, for a shape t and an amplitude a. With the
   sky's distance D, and products taken over the good pixels, its distance is

       D - 2a t'C^-1 z + a^2 t'C^-1 t

   so one factorisation serves them all. This is a bank of filters matched to the frame's sources. */

#define GATE 0.01f /* the posterior share at which the brightest of them send a window up the ladder */

/* Add their moments. Return whether the brightest of them are likely enough to look higher. */
INLINE int weigh_faint_sources(const Mixture *m, Window *w) {
    vector matrix[PACKED(SIZE + 1 + MAX_TARGETS, 0)], inverse[SIZE], r[ROW] = {{0}}, form = spread(0);
    int n = w->n_listed, n_targets = w->n_targets;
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
    vector log_determinant = m->sky_log_determinant + eliminate_missing(w, matrix, inverse);
    vector distance = total(form) + matrix[PACKED(n, n)];
    float log_sky = m->sky_log_weight + log_student(w, distance)[0];

    /* Sums over the sources of weight, weight x shift, and weight x shift x shift. The weights are
       relative to the sky's, and a shift is what a source adds to the sky's fill. */
    vector weights = spread(0), brightest = spread(0);
    vector first[MAX_TARGETS], second[PACKED(MAX_TARGETS, 0)];
    for (int s = 0; s < n_targets; s++)
        first[s] = spread(0);
    for (int i = 0; i < PACKED(n_targets, 0); i++)
        second[i] = spread(0);
    for (const FaintBlock *b = m->faint_blocks; b < m->faint_blocks + m->n_faint_blocks; b++) {
        vector sums[ROW] = {{0}}, match = spread(0), norm = b->norm, pull[SIZE];
        for (int i = 0; i < SIZE; i += ROW)
            for (int k = 0; k < ROW; k++)
                sums[k] += b->pull[i + k] * w->z[i + k];
        for (int k = 0; k < ROW; k++)
            match += sums[k];
        for (int i = 0; i < n; i++) {
            vector sum = b->pull[w->listed[i]];
            for (int k = 0; k < i; k++)
                sum -= matrix[PACKED(i, k)] * pull[k];
            pull[i] = sum * inverse[i];
            match -= pull[i] * matrix[PACKED(n, i)], norm -= pull[i] * sum;
        }
        vector by_amplitude = spread(0), by_square = spread(0), weight, shift[MAX_TARGETS];
        for (int j = 0; j < N_FAINT; j++) {
            float a = m->amplitudes[j];
            vector log_likelihood = log_student(w, distance + a * (a * norm - 2 * match));
            weight = exponential(b->log_weight[j] + log_likelihood - log_sky);
            weights += weight, by_amplitude += a * weight, by_square += a * a * weight;
        }
        brightest += weight;
        for (int s = 0; s < n_targets; s++) {
            shift[s] = spread(0);
            for (int k = 0; k < n; k++)
                shift[s] += matrix[PACKED(n + 1 + s, k)] * pull[k];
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
    add_prediction(w, &p, (vector){1}, m->ceiling);
    return total(brightest) > GATE * sum;
}
