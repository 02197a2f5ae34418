/* The sky, and sources so faint that their shapes' scatter is lost in it.

   Each is the sky's process with its mean moved to a t, for a shape t and an amplitude a. With the
   sky's distance D, and products taken over the good pixels, its distance is

       D - 2a t'C^-1 z + a^2 t'C^-1 t

   so one factorisation serves them all. This is a bank of filters matched to the frame's sources.
   The sky is one component, so here each lane solves it for another window. */

#include "posterior.h"

#define MOST_GAIN 8.0f /* in 1 + D / nu, which is decisive, and whose power cannot overflow */
#define QUIET 1.1f /* the sky's distance for each good pixel, below which no source shows */
#define GATE 0.01f /* the share at which the brightest of them send a window on to the grid */

/* Raise N_FAINT ratios to half a whole power, by squaring. */
INLINE void half_power(vector *x, int power) {
    vector result[N_FAINT];
    for (int j = 0; j < N_FAINT; j++)
        result[j] = power % 2 ? vsqrt(x[j]) : broadcast(1);
    for (int bits = power / 2; bits; bits /= 2)
        for (int j = 0; j < N_FAINT; j++) {
            if (bits % 2)
                result[j] *= x[j];
            x[j] *= x[j];
        }
    for (int j = 0; j < N_FAINT; j++)
        x[j] = result[j];
}

/* Sums over the sources of weight, weight x shift, and weight x shift x shift. The weights are
   relative to the sky's, and a shift is what a source adds to the sky's fill. */
typedef struct {
    vector weight, brightest, first[MAX_TARGETS], second[PACKED(MAX_TARGETS, 0)];
} FaintSums;

INLINE void clear_sums(FaintSums *sums, int n_targets) {
    sums->weight = sums->brightest = broadcast(0);
    for (int s = 0; s < n_targets; s++)
        sums->first[s] = broadcast(0);
    for (int i = 0; i < PACKED(n_targets, 0); i++)
        sums->second[i] = broadcast(0);
}

/* Return z'Qz under the sky, from the part of Q on and below its diagonal blocks. */
INLINE float sky_form(const Mixture *m, const Window *w) {
    vector form = broadcast(0);
#pragma GCC unroll 7
    for (int k = 0; k < ROW; k++) {
        vector on[2] = {{0}}, below[4] = {{0}}; /* several, so that none waits for the one before */
#pragma GCC unroll 49
        for (int i = k * LANES; i < SIZE; i++) {
            vector *sum = i / LANES == k ? on + i % 2 : below + i % 4;
            *sum += m->sky_precision[i * ROW + k] * w->z[i];
        }
        vector r = on[0] + on[1] + 2 * ((below[0] + below[1]) + (below[2] + below[3]));
        form += r * ((const vector *)w->z)[k];
    }
    return sum_lanes(form);
}

/* Write a window's bordered matrix, as eliminate_missing lays it out, into one lane. Return the
   log determinant that its excess adds. */
INLINE float border_sky(const Mixture *m, const Window *w, vector *matrix, int lane, int n,
                        int n_targets) {
    float log_determinant = 0;
    for (int i = 0; i < n; i++) {
        int place = w->listed[i];
        const vector *row = m->sky_precision + place * ROW;
        vector r = broadcast(0);
        for (int k = 0; k < ROW; k++)
            r += row[k] * ((const vector *)w->z)[k];
        for (int j = 0; j <= i; j++)
            matrix[PACKED(i, j)][lane] = ((const float *)row)[w->listed[j]];
        matrix[PACKED(n, i)][lane] = sum_lanes(r);
        for (int t = 0; t < n_targets; t++)
            matrix[PACKED(n + 1 + t, i)][lane] = place == w->targets[t];
        if (!is_missing(w, place)) {
            matrix[PACKED(i, i)][lane] += 1 / w->excess[place];
            log_determinant += logf(w->excess[place]);
        }
    }
    matrix[PACKED(n, n)][lane] = sky_form(m, w);
    return log_determinant;
}

/* Run the bank of filters on the window in one lane, whose sky has been eliminated. */
INLINE void match_sources(const Mixture *m, const Window *w, const vector *matrix,
                          const vector *inverse, int lane, int n, int n_targets, FaintSums *out) {
    float scale = 1 / (DEGREES + vmax(matrix[PACKED(n, n)], broadcast(0))[lane]);
    FaintSums sums;
    clear_sums(&sums, n_targets);
    for (const FaintBlock *b = m->faint_blocks; b < m->faint_blocks + m->n_faint_blocks; b++) {
        vector parts[ROW] = {{0}}, norm = b->norm, solved[SIZE];
        for (int i = 0; i < SIZE; i += ROW)
            for (int k = 0; k < ROW; k++)
                parts[k] += b->weighted[i + k] * w->z[i + k];
        vector match = (parts[0] + parts[1]) + (parts[2] + parts[3]);
        match += parts[4] + parts[5] + parts[6];
        for (int i = 0; i < n; i++) {
            vector sum = b->weighted[w->listed[i]];
            for (int k = 0; k < i; k++)
                sum -= matrix[PACKED(i, k)][lane] * solved[k];
            solved[i] = sum * inverse[i][lane];
            match -= solved[i] * matrix[PACKED(n, i)][lane], norm -= solved[i] * sum;
        }
        vector ratios[N_FAINT]; /* of each one's likelihood to the sky's */
        for (int j = 0; j < N_FAINT; j++) {
            float a = m->amplitudes[j];
            vector change = 1 + a * scale * (a * norm - 2 * match);
            ratios[j] = 1 / vmin(vmax(change, broadcast(1 / MOST_GAIN)), broadcast(MOST_GAIN));
        }
        half_power(ratios, (int)DEGREES + w->n_good);
        vector by_amplitude = broadcast(0), by_square = broadcast(0), weight, shift[MAX_TARGETS];
        for (int j = 0; j < N_FAINT; j++) {
            float a = m->amplitudes[j];
            weight = b->weight[j] * ratios[j];
            sums.weight += weight, by_amplitude += a * weight, by_square += a * a * weight;
        }
        sums.brightest += weight;
        for (int s = 0; s < n_targets; s++) {
            shift[s] = broadcast(0);
            for (int k = 0; k < n; k++)
                shift[s] += matrix[PACKED(n + 1 + s, k)][lane] * solved[k];
            sums.first[s] += by_amplitude * shift[s];
            for (int t = 0; t <= s; t++)
                sums.second[PACKED(s, t)] += by_square * shift[s] * shift[t];
        }
    }
    out->weight[lane] = sum_lanes(sums.weight), out->brightest[lane] = sum_lanes(sums.brightest);
    for (int s = 0; s < n_targets; s++)
        out->first[s][lane] = sum_lanes(sums.first[s]);
    for (int i = 0; i < PACKED(n_targets, 0); i++)
        out->second[i][lane] = sum_lanes(sums.second[i]);
}

/* Start the moments of up to LANES windows, which each list n places and as many targets. A window
   goes on to the grid if the brightest of the faint sources are likely enough. */
INLINE void weigh_faint_sources(const Mixture *m, Window *const *windows, int count, int n,
                                int n_targets) {
    vector matrix[PACKED(SIZE + 1 + MAX_TARGETS, 0)], inverse[SIZE];
    vector n_good = broadcast(0), level = broadcast(0), log_determinant = broadcast(m->sky_log_determinant);
    int rows = n + 1 + n_targets;
    for (int i = 0; i < PACKED(rows, 0); i++)
        matrix[i] = broadcast(0);
    for (int lane = 0; lane < count; lane++) {
        n_good[lane] = windows[lane]->n_good, level[lane] = windows[lane]->level;
        log_determinant[lane] += border_sky(m, windows[lane], matrix, lane, n, n_targets);
    }
    factorise(matrix, n, rows, inverse);
    log_determinant += log_determinant_of(inverse, n);
    vector distance = matrix[PACKED(n, n)];

    FaintSums sums;
    clear_sums(&sums, n_targets);
    for (int lane = 0; lane < count; lane++)
        if (!nearly_whole(windows[lane]) || distance[lane] >= QUIET * n_good[lane])
            match_sources(m, windows[lane], matrix, inverse, lane, n, n_targets, &sums);

    Prediction p;
    vector sum = 1 + sums.weight, shift[MAX_TARGETS];
    for (int s = 0; s < n_targets; s++) {
        const vector *row = matrix + PACKED(n + 1 + s, n);
        shift[s] = sums.first[s] / sum;
        p.mean[s] = row[0] + shift[s];
        for (int t = 0; t <= s; t++)
            p.covariance[PACKED(s, t)] = sums.second[PACKED(s, t)] / sum - shift[s] * shift[t] -
                                         row[1 + t] * widening(n_good, distance);
    }
    unstretch_prediction(&p, n_targets, level, m->saturation);
    vector best = m->sky_log_weight - 0.5f * log_determinant + log_student(n_good, distance);
    best += vlog(sum);
    for (int lane = 0; lane < count; lane++) {
        Window *w = windows[lane];
        w->best = best[lane], w->weight = w->sky_weight = 1;
        w->needs_grid |= sums.brightest[lane] > GATE * sum[lane];
        for (int s = 0; s < n_targets; s++)
            w->mean[s] = p.mean[s][lane];
        for (int i = 0; i < PACKED(n_targets, 0); i++)
            w->scatter[i] = p.covariance[i][lane];
    }
}

/* Weigh those of n windows that lie below the second bin, each beside others of its own size. */
INLINE void weigh_all_faint(const Mixture *m, Window *windows, int n) {
    Window *waiting[SIZE + 1][MAX_TARGETS + 1][LANES];
    uint8_t counts[SIZE + 1][MAX_TARGETS + 1] = {{0}};
    for (int i = 0; i < 2 * n; i++) { /* a second round takes the sizes that filled no batch */
        Window *w = windows + (i < n ? i : i - n), **batch = waiting[w->n_listed][w->n_targets];
        uint8_t *count = &counts[w->n_listed][w->n_targets];
        if (i < n && w->bin < 1)
            batch[(*count)++] = w;
        if (*count == LANES || (i >= n && *count)) {
#define WEIGH(...) weigh_faint_sources(m, batch, *count, __VA_ARGS__)
            FOR_SIZES_OF(w, WEIGH);
            *count = 0;
        }
    }
}
