/* The posterior of a window's missing pixels, under a mixture of Student-t processes.

   Take a component with mean mu, covariance C and precision Q, and a window z whose places B are
   missing and G good. Let d = z - mu, with 0 at B, and r = Q d. Then

       mean of B        mu_B - (Q_BB)^-1 r_B
       covariance of B  (Q_BB)^-1 (nu + D) / (nu + |G|)
       distance of G    D = d'r - r_B' (Q_BB)^-1 r_B
       likelihood of G  (det C det Q_BB)^(-1/2) (1 + D / nu)^(-(nu + |G|) / 2)

   A pixel with excess variance V joins B with Q_BB + 1/V. Where most places are missing, the same
   four come more cheaply from C_GG. The fill and its covariance are the moments of the components'
   predictions, each weighted by its prior times its likelihood.

   Components come in blocks of LANES, which are solved side by side. A block also stands for itself
   turned by 180 degrees. search.h chooses the blocks that a window needs. */
#ifndef ASTROFIX_CCD_POSTERIOR_H
#define ASTROFIX_CCD_POSTERIOR_H
#include "stretch.h"

#define ENTRY vector
#define SAFE_PIVOT(x) vmax(x, broadcast(1e-12f))
#include "factorise.h"

#define MAX_TARGETS 13
#define N_FAINT 3       /* amplitudes of the faintest sources */
#define BATCH 4         /* windows that share a pass over a block, which overflows the L1 cache */
#define DEGREES 8.0f    /* of freedom of each component; 30 measured worse on real frames */
#define NEGLIGIBLE 9.0f /* a block this many e-folds below the best adds nothing to the moments */
#define ABSENT -1e9f    /* the log weight of an empty lane */

typedef struct {
    vector log_weight, log_determinant, mean[SIZE], covariance[TRIANGLE], precision[TRIANGLE];
    vector tapered_sum, tapered_power; /* of the mean, with which search.h compares shapes */
} Block;

typedef struct { /* LANES shapes t of unit norm. Q is the sky's precision. */
    vector weight[N_FAINT] /* over the sky's */, norm /* t'Qt */, weighted[SIZE] /* Qt */;
} FaintBlock;

typedef struct {
    int n_bins, n_columns, n_faint_blocks;
    int n_narrow; /* the first so many columns hold narrow groups of shapes */
    const float *thresholds; /* the contrast at which each bin begins */
    const Block *blocks;
    const FaintBlock *faint_blocks;
    const float *amplitudes, *taper; /* the weight of each place in comparing shapes */
    const vector *sky_precision; /* SIZE rows of ROW vectors */
    float sky_log_weight, sky_log_determinant, saturation;
} Mixture;

typedef struct {
    float z[ROW * LANES];      /* less `level`, and 0 where missing */
    float excess[ROW * LANES]; /* variance in z */
    float level, contrast, best, least_distance, weight, sky_weight;
    int n_good, n_listed, n_targets, on_good, bin, flat, needs_grid;
    uint64_t missing, with_excess; /* a bit for each place */
    uint8_t listed[SIZE + 1], targets[MAX_TARGETS];
    float *mean, *scatter; /* of the targets, so far; scatter is packed, and not yet over weight */
} Window;

typedef struct { /* what each lane says of the targets */
    vector mean[MAX_TARGETS], covariance[PACKED(MAX_TARGETS, 0)];
} Prediction;

typedef struct { /* one block to be solved for one window, and the best log posterior in it */
    Window *window;
    float top;
    uint16_t block, turned;
} Task;

INLINE int is_missing(const Window *w, int place) { return w->missing >> place & 1; }

/* With so few pixels missing, a window shows its shape and contrast, and shortcuts are safe. */
INLINE int nearly_whole(const Window *w) { return w->n_good >= SIZE - 2 && !w->with_excess; }

/* Call f(places listed, targets). Most windows lack a pixel or two, and constants unroll loops. */
#define FOR_SIZES_OF(w, f)                                                                         \
    (w->n_targets == 1 && w->n_listed == 1   ? f(1, 1)                                             \
     : w->n_targets == 1 && w->n_listed == 2 ? f(2, 1)                                             \
                                             : f(w->n_listed, w->n_targets))

INLINE int symmetric(int i, int j) { return i > j ? PACKED(i, j) : PACKED(j, i); }

/* Return log det M, from the n inverse pivots of its factorisation. */
INLINE vector log_determinant_of(const vector *inverse, int n) {
    vector sum = broadcast(0);
    for (int j = 0; j < n; j += 2) { /* a product of more could overflow */
        vector product = inverse[j];
        if (j + 1 < n)
            product *= inverse[j + 1];
        sum -= vlog(product);
    }
    return sum;
}

/* Put the matrix Q_BB, whose lower triangle is in place, between its borders r_B and the targets'
   unit vectors, and eliminate it. Return the log determinant that Q_BB and the excess add. */
INLINE vector eliminate_missing(const Window *w, vector *matrix, vector *inverse, int n,
                                int n_targets) {
    int rows = n + 1 + n_targets;
    float from_excess = 0;
    for (int i = PACKED(n, n); i < PACKED(rows, 0); i++)
        matrix[i] = broadcast(0);
    for (int i = 0; i < n; i++) {
        int place = w->listed[i];
        if (!is_missing(w, place)) {
            matrix[PACKED(i, i)] += 1 / w->excess[place];
            from_excess += logf(w->excess[place]);
        }
        for (int t = 0; t < n_targets; t++)
            if (place == w->targets[t])
                matrix[PACKED(n + 1 + t, i)] = broadcast(1);
    }
    factorise(matrix, n, rows, inverse);
    return from_excess + log_determinant_of(inverse, n);
}

INLINE vector log_student(vector n_good, vector distance) {
    return -0.5f * (DEGREES + n_good) * vlog(1 + vmax(distance, broadcast(0)) * (1 / DEGREES));
}

/* A Student-t process widens its prediction when the good pixels surprise it. */
INLINE vector widening(vector n_good, vector distance) {
    return (DEGREES + vmax(distance, broadcast(0))) * (1 / (DEGREES + n_good));
}

/* Add weighted means and covariances, in x, to a window's moments (Chan, Golub & LeVeque 1979). */
INLINE void add_moments(Window *w, int n_targets, float weight, const float *mean,
                        const float *scatter) {
    float sum = w->weight + weight, step[MAX_TARGETS];
    for (int s = 0; s < n_targets; s++) {
        step[s] = mean[s] - w->mean[s];
        w->mean[s] += step[s] * (weight / sum);
        for (int t = 0; t <= s; t++)
            w->scatter[PACKED(s, t)] +=
                scatter[PACKED(s, t)] + step[s] * step[t] * (weight * w->weight / sum);
    }
    w->weight = sum;
}

/* Weights are kept relative to the best component so far. */
INLINE void raise_best(Window *w, float log_posterior) {
    if (log_posterior > w->best) {
        float fade = w->weight ? expf(w->best - log_posterior) : 0;
        w->best = log_posterior, w->weight *= fade, w->sky_weight *= fade;
        for (int i = 0; i < PACKED(w->n_targets, 0); i++)
            w->scatter[i] *= fade;
    }
}

/* Take predictions from z back to x, through the points one sigma either side of each mean. */
INLINE void unstretch_prediction(Prediction *p, int n_targets, vector level, float saturation) {
    vector slope[MAX_TARGETS];
    for (int s = 0; s < n_targets; s++) {
        vector *row = p->covariance + PACKED(s, 0);
        row[s] = vmax(row[s], broadcast(1e-4f));
        vector sigma = vsqrt(row[s]);
        vector above = unstretch(p->mean[s] + level + sigma);
        vector below = unstretch(p->mean[s] + level - sigma);
        slope[s] = 0.5f * (above - below) / sigma;
        /* Saturation caps the fill. It must not shrink the sigma, in case it was misjudged. */
        p->mean[s] = 0.5f * (vmin(above, broadcast(saturation)) + vmin(below, broadcast(saturation)));
        for (int t = 0; t <= s; t++)
            row[t] *= slope[s] * slope[t];
    }
}

/* Add the moments of a block's weighted predictions, in x, to a window's. */
INLINE void add_prediction(Window *w, int n_targets, const Prediction *p, vector weights) {
    vector centred[MAX_TARGETS];
    float weight = sum_lanes(weights), mean[MAX_TARGETS], scatter[PACKED(MAX_TARGETS, 0)];
    for (int s = 0; s < n_targets; s++) {
        mean[s] = sum_lanes(weights * p->mean[s]) / weight;
        centred[s] = p->mean[s] - mean[s];
        for (int t = 0; t <= s; t++) {
            vector both = p->covariance[PACKED(s, t)] + centred[s] * centred[t];
            scatter[PACKED(s, t)] = sum_lanes(vselect(weights > 0, weights * both, broadcast(0)));
        }
    }
    add_moments(w, n_targets, weight, mean, scatter);
}

/* Condition a block on one window, given d and its d'Qd. Return the best log posterior. */
INLINE float condition(const Block *block, Window *w, int turned, const vector *d, vector distance,
                       float saturation, int n, int n_targets) {
    vector matrix[PACKED(SIZE + 1 + MAX_TARGETS, 0)], inverse[SIZE], log_determinant;
    int places[SIZE], targets[MAX_TARGETS];
    for (int i = 0; i < n; i++)
        places[i] = turned ? SIZE - 1 - w->listed[i] : w->listed[i];
    for (int t = 0; t < n_targets; t++)
        targets[t] = turned ? SIZE - 1 - w->targets[t] : w->targets[t];
    const vector *source = w->on_good ? block->covariance : block->precision;
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++)
            matrix[PACKED(i, j)] = source[symmetric(places[i], places[j])];

    if (w->on_good) {
        for (int i = 0; i < n; i++) {
            matrix[PACKED(i, i)] *= 1 + 1e-5f; /* floats cannot factorise a smoother matrix */
            matrix[PACKED(i, i)] += w->excess[w->listed[i]];
            matrix[PACKED(n, i)] = d[places[i]];
        }
        matrix[PACKED(n, n)] = broadcast(0);
        for (int s = 0; s < n_targets; s++) {
            vector *row = matrix + PACKED(n + 1 + s, 0);
            for (int i = 0; i < n; i++)
                row[i] = source[symmetric(targets[s], places[i])];
            row[n] = broadcast(0);
            for (int t = 0; t <= s; t++)
                row[n + 1 + t] = source[symmetric(targets[s], targets[t])];
        }
        factorise(matrix, n, n + 1 + n_targets, inverse);
        log_determinant = log_determinant_of(inverse, n);
        distance = -matrix[PACKED(n, n)];
    } else {
        for (int i = 0; i < n; i++) {
            const vector *entry = source + PACKED(places[i], 0);
            vector sums[2] = {broadcast(0), broadcast(0)};
            int j = 0;
            for (; j + 1 < places[i]; j += 2, entry += 2)
                sums[0] += entry[0] * d[j], sums[1] += entry[1] * d[j + 1];
            for (; j < places[i]; j++)
                sums[0] += *entry++ * d[j];
            for (; j + 1 < SIZE; entry += 2 * j + 3, j += 2) /* then down the column */
                sums[0] += entry[0] * d[j], sums[1] += entry[j + 1] * d[j + 1];
            if (j < SIZE)
                sums[0] += *entry * d[j];
            matrix[PACKED(n, i)] = sums[0] + sums[1];
        }
        log_determinant = eliminate_missing(w, matrix, inverse, n, n_targets);
        log_determinant += block->log_determinant;
        distance += matrix[PACKED(n, n)];
    }

    vector n_good = broadcast(w->n_good), log_posterior = block->log_weight - 0.5f * log_determinant;
    log_posterior += log_student(n_good, distance);
    log_posterior = vselect(vabs(distance) < 1e30f, log_posterior, broadcast(ABSENT));
    float top = max_lane(log_posterior);
    if (top > w->best - NEGLIGIBLE && top > ABSENT / 2) {
        float of_top = max_lane(vselect(log_posterior == top, distance, broadcast(ABSENT)));
        w->least_distance = of_top < w->least_distance ? of_top : w->least_distance;
        Prediction p;
        float sign = w->on_good ? 1 : -1;
        integers counts = log_posterior > top - 2 * NEGLIGIBLE;
        for (int s = 0; s < n_targets; s++) {
            const vector *row = matrix + PACKED(n + 1 + s, n);
            p.mean[s] = vselect(counts, block->mean[targets[s]] - sign * row[0], broadcast(0));
            for (int t = 0; t <= s; t++)
                p.covariance[PACKED(s, t)] = sign * row[1 + t] * widening(n_good, distance);
        }
        raise_best(w, top);
        vector weights = vselect(counts, vexp(log_posterior - w->best), broadcast(0));
        unstretch_prediction(&p, n_targets, broadcast(w->level), saturation);
        add_prediction(w, n_targets, &p, weights);
    }
    return top;
}

/* Write half of d'Qd for `count` windows, three rows at a time, for many sums side by side. */
INLINE void half_distances(const Block *block, vector d[][SIZE], int count, vector *halves) {
    for (int b = 0; b < count; b++)
        halves[b] = 0.5f * block->precision[0] * d[b][0] * d[b][0];
    for (int i = 1; i < SIZE; i += 3) {
        const vector *p = block->precision + PACKED(i, 0), *q = p + i + 1, *r = q + i + 2;
        vector sums[BATCH][3];
        for (int b = 0; b < count; b++) {
            sums[b][0] = 0.5f * p[i] * d[b][i];
            sums[b][1] = 0.5f * q[i + 1] * d[b][i + 1] + q[i] * d[b][i];
            sums[b][2] = 0.5f * r[i + 2] * d[b][i + 2] + r[i + 1] * d[b][i + 1] + r[i] * d[b][i];
        }
        for (int j = 0; j < i; j++) {
            vector first = load_once(p + j), second = load_once(q + j), third = load_once(r + j);
            for (int b = 0; b < count; b++) {
                vector offset = load_once(&d[b][j]);
                sums[b][0] += first * offset, sums[b][1] += second * offset;
                sums[b][2] += third * offset;
            }
        }
        for (int b = 0; b < count; b++)
            for (int row = 0; row < 3; row++)
                halves[b] += sums[b][row] * d[b][i + row];
    }
}

/* Carry out up to BATCH tasks on one block. */
INLINE void condition_batch(const Block *block, Task *tasks, int count, float saturation) {
    vector d[BATCH][SIZE] __attribute__((aligned(32))), halves[BATCH] = {{0}};
    int on_missing = 0, padded = count > BATCH / 2 ? BATCH : BATCH / 2;
    for (int b = 0; b < padded; b++) {
        const Task *task = tasks + (b < count ? b : 0);
        const Window *w = task->window;
        int first = task->turned ? SIZE - 1 : 0, step = first ? -1 : 1;
#pragma GCC unroll 7
        for (int i = 0; i < SIZE; i++)
            d[b][i] = w->z[first + step * i] - block->mean[i];
        for (int i = 0; i < w->n_listed && !w->on_good; i++)
            if (is_missing(w, w->listed[i]))
                d[b][first + step * w->listed[i]] = broadcast(0);
        on_missing |= !w->on_good;
    }
    if (on_missing && padded == BATCH)
        half_distances(block, d, BATCH, halves);
    else if (on_missing)
        half_distances(block, d, BATCH / 2, halves);
    for (int b = 0; b < count; b++) {
        Window *w = tasks[b].window;
#define CONDITION(...) \
    condition(block, w, tasks[b].turned, d[b], 2 * halves[b], saturation, __VA_ARGS__)
        tasks[b].top = FOR_SIZES_OF(w, CONDITION);
    }
}

#endif
