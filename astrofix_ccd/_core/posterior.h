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
   turned by 180 degrees. Blocks form a grid: each row is a rung of contrast, and each column is a
   group of shapes. A window starts on the rung of its own contrast, and follows a column up and
   down for as long as that holds any weight. Below the lowest rung lie the sky and the faintest
   sources, which share the sky's covariance and so need no solve of their own. */
#include "stretch.h"

#define WIDTH 7
#define SIZE (WIDTH * WIDTH)
#define ROW 7 /* vectors that hold a window */
#define PACKED(i, j) ((i) * ((i) + 1) / 2 + (j)) /* a lower triangle, row by row */
#define TRIANGLE PACKED(SIZE, 0)
#define MAX_TARGETS 13
#define N_FAINT 3       /* amplitudes of the faintest sources */
#define BATCH 4         /* windows that share a pass over a block, which overflows the L1 cache */
#define DEGREES 8.0f    /* of freedom of each component; 30 measured worse on real frames */
#define NEGLIGIBLE 9.0f /* a block this many e-folds below the best adds nothing to the moments */
#define PROMISING 4.0f  /* and one within this many leads to its neighbours on the ladder */
#define ABSENT -1e9f    /* the log weight of an empty lane */

typedef struct {
    vector log_weight, log_determinant, mean[SIZE], covariance[TRIANGLE], precision[TRIANGLE];
} Block;

typedef struct { /* LANES shapes t of unit norm. Q is the sky's precision. */
    vector log_weight[N_FAINT], norm /* t'Qt */, shape[SIZE], pull[SIZE] /* Qt */;
} FaintBlock;

typedef struct {
    int n_rungs, n_columns, n_faint_blocks;
    const float *thresholds; /* the contrast at which each rung begins */
    const Block *blocks;
    const FaintBlock *faint_blocks;
    const float *amplitudes;
    const vector *sky_precision; /* SIZE rows of ROW vectors */
    float sky_log_weight, sky_log_determinant, ceiling;
} Mixture;

typedef struct {
    float z[ROW * LANES];      /* less `level`, and 0 where missing */
    float excess[ROW * LANES]; /* variance in z */
    float level, contrast, best, weight, sky_weight;
    int n_good, n_listed, n_targets, on_good, rung, flat;
    uint8_t missing[ROW * LANES], listed[SIZE + 1], targets[MAX_TARGETS];
    float *mean, *scatter; /* of the targets, so far; scatter is packed, and not yet over weight */
} Window;

typedef struct { /* what a block says of a window's targets, in z */
    vector log_posterior, mean[MAX_TARGETS], covariance[PACKED(MAX_TARGETS, 0)];
} Prediction;

INLINE int symmetric(int i, int j) { return i > j ? PACKED(i, j) : PACKED(j, i); }

/* Factorise the first n of `rows` rows as L D L', leaving L D below the diagonal. The other rows
   are bordering vectors u, v, ..., and their corner loses u'M^-1 v. Return log det M. */
INLINE vector eliminate(vector *matrix, int n, int rows, vector *inverse) {
    vector log_determinant = spread(0), product = spread(1), scaled[SIZE];
    for (int j = 0; j < rows; j++) {
        int done = j < n ? j : n, i = j;
        for (int k = 0; k < done; k++)
            scaled[k] = matrix[PACKED(j, k)] * inverse[k];
        for (; i + 3 < rows; i += 4) { /* four sums, so that none waits for the one before */
            vector *a = matrix + PACKED(i, 0), *b = a + i + 1, *c = b + i + 2, *d = c + i + 3;
            vector sa = a[j], sb = b[j], sc = c[j], sd = d[j];
            for (int k = 0; k < done; k++) {
                sa -= a[k] * scaled[k], sb -= b[k] * scaled[k];
                sc -= c[k] * scaled[k], sd -= d[k] * scaled[k];
            }
            a[j] = sa, b[j] = sb, c[j] = sc, d[j] = sd;
        }
        for (; i < rows; i++) {
            vector *a = matrix + PACKED(i, 0), sum = a[j];
            for (int k = 0; k < done; k++)
                sum -= a[k] * scaled[k];
            a[j] = sum;
        }
        if (j < n) {
            vector pivot = greater(matrix[PACKED(j, j)], spread(1e-12f));
            inverse[j] = 1 / pivot;
            product *= pivot;
            if (j % 2 || j == n - 1) /* before the product can overflow */
                log_determinant += logarithm(product), product = spread(1);
        }
    }
    return log_determinant;
}

/* Put the matrix Q_BB, whose lower triangle is in place, between its borders r_B and the targets'
   unit vectors, and eliminate it. Return the log determinant that Q_BB and the excess add. */
INLINE vector eliminate_missing(const Window *w, vector *matrix, vector *inverse) {
    int n = w->n_listed, rows = n + 1 + w->n_targets;
    vector log_determinant = spread(0);
    for (int i = PACKED(n, n); i < PACKED(rows, 0); i++)
        matrix[i] = spread(0);
    for (int i = 0; i < n; i++) {
        int place = w->listed[i];
        if (!w->missing[place]) {
            matrix[PACKED(i, i)] += 1 / w->excess[place];
            log_determinant += logf(w->excess[place]);
        }
        for (int t = 0; t < w->n_targets; t++)
            if (place == w->targets[t])
                matrix[PACKED(n + 1 + t, i)] = spread(1);
    }
    return log_determinant + eliminate(matrix, n, rows, inverse);
}

INLINE vector log_student(const Window *w, vector distance) {
    return -0.5f * (DEGREES + w->n_good) * logarithm(1 + greater(distance, spread(0)) * (1 / DEGREES));
}

/* A Student-t process widens its prediction when the good pixels surprise it. */
INLINE vector widening(const Window *w, vector distance) {
    return (DEGREES + greater(distance, spread(0))) * (1 / (DEGREES + w->n_good));
}

/* Add weighted means and covariances, in x, to a window's moments (Chan, Golub & LeVeque 1979). */
INLINE void add_moments(Window *w, float weight, const float *mean, const float *scatter) {
    float sum = w->weight + weight, step[MAX_TARGETS];
    for (int s = 0; s < w->n_targets; s++) {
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

/* Take a block's prediction back to x, through the points one sigma either side of its mean. */
INLINE void add_prediction(Window *w, const Prediction *p, vector weights, float ceiling) {
    vector centred[MAX_TARGETS], slope[MAX_TARGETS];
    float weight = total(weights), mean[MAX_TARGETS], scatter[PACKED(MAX_TARGETS, 0)];
    for (int s = 0; s < w->n_targets; s++) {
        vector sigma = root(greater(p->covariance[PACKED(s, s)], spread(1e-4f)));
        vector above = lesser(unstretch(p->mean[s] + w->level + sigma), spread(ceiling));
        vector below = lesser(unstretch(p->mean[s] + w->level - sigma), spread(ceiling));
        slope[s] = 0.5f * (above - below) / sigma;
        mean[s] = total(weights * 0.5f * (above + below)) / weight;
        centred[s] = 0.5f * (above + below) - mean[s];
        for (int t = 0; t <= s; t++) {
            vector within = sigma * sigma;
            if (t < s)
                within = p->covariance[PACKED(s, t)];
            vector both = within * slope[s] * slope[t] + centred[s] * centred[t];
            scatter[PACKED(s, t)] = total(choose(weights > 0, weights * both, spread(0)));
        }
    }
    add_moments(w, weight, mean, scatter);
}

/* Condition a block on one window, given d and its d'Qd. Return the best log posterior. */
INLINE float condition(const Block *block, Window *w, int turned, const vector *d, vector distance,
                       float ceiling) {
    vector matrix[PACKED(SIZE + 1 + MAX_TARGETS, 0)], inverse[SIZE], log_determinant;
    int n = w->n_listed, places[SIZE], targets[MAX_TARGETS];
    for (int i = 0; i < n; i++)
        places[i] = turned ? SIZE - 1 - w->listed[i] : w->listed[i];
    for (int t = 0; t < w->n_targets; t++)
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
        matrix[PACKED(n, n)] = spread(0);
        for (int s = 0; s < w->n_targets; s++) {
            vector *row = matrix + PACKED(n + 1 + s, 0);
            for (int i = 0; i < n; i++)
                row[i] = source[symmetric(targets[s], places[i])];
            row[n] = spread(0);
            for (int t = 0; t <= s; t++)
                row[n + 1 + t] = source[symmetric(targets[s], targets[t])];
        }
        log_determinant = eliminate(matrix, n, n + 1 + w->n_targets, inverse);
        distance = -matrix[PACKED(n, n)];
    } else {
        for (int i = 0; i < n; i++) {
            const vector *entry = source + PACKED(places[i], 0);
            vector sums[2] = {spread(0), spread(0)};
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
        log_determinant = block->log_determinant + eliminate_missing(w, matrix, inverse);
        distance += matrix[PACKED(n, n)];
    }

    vector log_posterior = block->log_weight - 0.5f * log_determinant + log_student(w, distance);
    log_posterior = choose(magnitude(distance) < 1e30f, log_posterior, spread(ABSENT));
    float top = greatest(log_posterior);
    if (top > w->best - NEGLIGIBLE && top > ABSENT / 2) {
        Prediction p;
        float sign = w->on_good ? 1 : -1;
        integers counts = log_posterior > top - 2 * NEGLIGIBLE;
        for (int s = 0; s < w->n_targets; s++) {
            const vector *row = matrix + PACKED(n + 1 + s, n);
            p.mean[s] = choose(counts, block->mean[targets[s]] - sign * row[0], spread(0));
            for (int t = 0; t <= s; t++)
                p.covariance[PACKED(s, t)] = sign * row[1 + t] * widening(w, distance);
        }
        raise_best(w, top);
        vector weights = choose(counts, exponential(log_posterior - w->best), spread(0));
        add_prediction(w, &p, weights, ceiling);
    }
    return top;
}

/* Condition a block on up to BATCH windows. `tops` gets each one's best log posterior. */
INLINE void condition_batch(const Block *block, Window **batch, const int *turned, float **tops,
                            int count, float ceiling) {
    vector d[BATCH][SIZE], distances[BATCH] = {{0}};
    int on_missing = 0;
    for (int b = 0; b < BATCH; b++) {
        const Window *w = batch[b % count];
        int first = turned[b % count] ? SIZE - 1 : 0, step = first ? -1 : 1;
        for (int i = 0; i < SIZE; i++)
            d[b][i] = w->z[first + step * i] - block->mean[i];
        for (int i = 0; i < w->n_listed && !w->on_good; i++)
            if (w->missing[w->listed[i]])
                d[b][first + step * w->listed[i]] = spread(0);
        on_missing |= !w->on_good;
    }
    if (on_missing) { /* two rows at a time, for eight sums side by side */
        for (int b = 0; b < BATCH; b++)
            distances[b] = 0.5f * block->precision[0] * d[b][0] * d[b][0];
        for (int i = 1; i < SIZE; i += 2) {
            const vector *upper = block->precision + PACKED(i, 0), *lower = upper + i + 1;
            vector first[BATCH], second[BATCH];
            for (int b = 0; b < BATCH; b++) {
                first[b] = 0.5f * upper[i] * d[b][i];
                second[b] = 0.5f * lower[i + 1] * d[b][i + 1] + lower[i] * d[b][i];
            }
            for (int j = 0; j < i; j++)
                for (int b = 0; b < BATCH; b++)
                    first[b] += upper[j] * d[b][j], second[b] += lower[j] * d[b][j];
            for (int b = 0; b < BATCH; b++)
                distances[b] += first[b] * d[b][i] + second[b] * d[b][i + 1];
        }
    }
    for (int b = 0; b < count; b++)
        *tops[b] = condition(block, batch[b], turned[b], d[b], 2 * distances[b], ceiling);
}

/* List B, with any place of excess variance, or else list G. */
INLINE void list_places(Window *w, int on_good) {
    w->on_good = on_good, w->n_listed = 0;
    for (int i = 0; i < SIZE; i++) {
        w->listed[w->n_listed] = i;
        w->n_listed += on_good ? !w->missing[i] : w->missing[i] | (w->excess[i] > 0);
    }
}

#include "faint.h"

/* Stretch a window, and take off its level, on which no component has an opinion. */
INLINE void open_window(Window *w, const float *heights, const float *excess, int stride) {
    vector x[ROW], sum = spread(0), count = spread(0), square = spread(0), trust[ROW];
    vector *z = (vector *)w->z, *variance = (vector *)w->excess;
    x[ROW - 1] = spread(NAN);
    memset(w->excess, 0, sizeof w->excess);
    for (int y = 0; y < WIDTH; y++) {
        memcpy((float *)x + y * WIDTH, heights + y * stride, WIDTH * sizeof(float));
        if (excess)
            memcpy(w->excess + y * WIDTH, excess + y * stride, WIDTH * sizeof(float));
    }
    for (int t = 0; t < w->n_targets; t++)
        ((float *)x)[w->targets[t]] = NAN;
    w->n_good = ROW * LANES;
    for (int i = 0; i < ROW * LANES; i++)
        w->n_good -= w->missing[i] = ((float *)x)[i] != ((float *)x)[i];
    for (int k = 0; k < ROW; k++) {
        z[k] = stretch(x[k]);
        trust[k] = choose(x[k] == x[k], spread(1), spread(0));
        if (excess) {
            variance[k] = lesser(variance[k] * slope_squared(x[k], z[k]), spread(1e16f));
            variance[k] = choose(variance[k] > 1e-3f, variance[k] * trust[k], spread(0));
            trust[k] /= 1 + variance[k];
        }
        sum += trust[k] * z[k], count += trust[k];
    }
    w->level = w->n_good ? total(sum) / total(count) : 0;
    for (int k = 0; k < ROW; k++) {
        z[k] = choose(x[k] == x[k], z[k] - w->level, spread(0));
        square += trust[k] * z[k] * z[k];
    }
    w->contrast = w->n_good ? sqrtf(fmaxf(total(square) / total(count) - 1, 0) * SIZE) : 0;
    w->flat = w->n_good > SIZE / 4 && total(square) < 1e-9f * (1 + w->level * w->level);
    w->best = ABSENT, w->weight = w->sky_weight = 0;
    list_places(w, 0);
}

/* In `tops`, these mark a block that a window has no need of, or waits for. */
#define UNSEEN -INFINITY
#define WANTED INFINITY

INLINE int want(float *top) { return *top == UNSEEN ? (*top = WANTED, 1) : 0; }

/* Solve every block that any window wants on one rung. */
INLINE void solve_rung(const Mixture *m, int rung, Window **windows, int n, float *tops) {
    for (int column = 0; column < m->n_columns; column++) {
        const Block *block = m->blocks + rung * m->n_columns + column;
        Window *batch[BATCH];
        float *found[BATCH];
        int turned[BATCH], count = 0, empty = greatest(block->log_weight) <= ABSENT;
        for (int task = 0; task <= 2 * n; task++) {
            if (task < 2 * n) {
                float *top = tops + ((size_t)(rung * m->n_columns + column) * n * 2 + task);
                if (*top != WANTED)
                    continue;
                *top = ABSENT;
                if (empty)
                    continue;
                batch[count] = windows[task / 2], turned[count] = task % 2, found[count++] = top;
            }
            if (count == BATCH || (count && task == 2 * n))
                condition_batch(block, batch, turned, found, count, m->ceiling), count = 0;
        }
    }
}

/* Walk the ladder with the windows that the sky does not settle. `tops` is scratch space, by rung,
   column, window and turn. */
INLINE void climb(const Mixture *m, Window **windows, int n, float *tops) {
    size_t per_column = 2 * (size_t)n, per_rung = m->n_columns * per_column;
    for (size_t i = 0; i < m->n_rungs * per_rung; i++)
        tops[i] = UNSEEN;
    for (size_t i = 0; i < per_rung; i++) {
        int start = windows[i % per_column / 2]->rung;
        tops[(start < 0 ? 0 : start) * per_rung + i] = WANTED;
    }
    for (int waiting = 1; waiting;) {
        for (int rung = 0; rung < m->n_rungs; rung++)
            solve_rung(m, rung, windows, n, tops);
        waiting = 0;
        for (int rung = 0; rung < m->n_rungs; rung++)
            for (int column = 0; column < m->n_columns; column++)
                for (size_t task = 0; task < per_column; task++) {
                    float *top = tops + rung * per_rung + column * per_column + task;
                    if (*top == WANTED || *top < windows[task / 2]->best - PROMISING)
                        continue;
                    waiting |= rung > 0 && want(top - per_rung);
                    waiting |= rung + 1 < m->n_rungs && want(top + per_rung);
                }
    }
}

/* Predict n windows, which lie `step` floats apart and whose rows lie `stride` apart. `targets`
   lists n_targets places for each, padded with -1. Each row of `out` gets the share of the sky and
   faint sources, the contrast, the targets' means, and their packed covariance. */
INLINE void predict_body(const Mixture *m, const float *heights, const float *excess, int n,
                         int step, int stride, const int8_t *targets, int n_targets, float *out,
                         Window *windows, Window **climbers, float *tops) {
    int n_climbers = 0, n_out = 2 + n_targets + PACKED(n_targets, 0);
    memset(out, 0, (size_t)n * n_out * sizeof(float));
    for (int i = 0; i < n; i++) {
        Window *w = windows + i;
        w->mean = out + (size_t)i * n_out + 2, w->scatter = w->mean + n_targets, w->n_targets = 0;
        for (const int8_t *t = targets + i * n_targets; w->n_targets < n_targets && *t >= 0; t++)
            w->targets[w->n_targets++] = *t;
        open_window(w, heights + (size_t)i * step, excess ? excess + (size_t)i * step : NULL, stride);
        for (w->rung = -1; w->rung + 1 < m->n_rungs && w->contrast > m->thresholds[w->rung + 1];)
            w->rung++;
        if ((w->rung < 1 && weigh_faint_sources(m, w)) || w->rung >= 0) {
            if (w->n_listed > SIZE / 2)
                list_places(w, 1);
            climbers[n_climbers++] = w;
        }
    }
    if (n_climbers)
        climb(m, climbers, n_climbers, tops);
    for (int i = 0; i < n; i++) {
        Window *w = windows + i;
        for (int t = 0; t < w->n_targets && w->flat; t++) /* padding, or a frame without noise */
            w->mean[t] = unstretch(spread(w->level))[0];
        w->mean[-2] = w->sky_weight / w->weight, w->mean[-1] = w->contrast;
        for (int k = 0; k < PACKED(w->n_targets, 0); k++)
            w->scatter[k] /= w->weight;
    }
}

DISPATCH(predict,
         (const Mixture *m, const float *heights, const float *excess, int n, int step, int stride,
          const int8_t *targets, int n_targets, float *out, Window *windows, Window **climbers,
          float *tops),
         (m, heights, excess, n, step, stride, targets, n_targets, out, windows, climbers, tops))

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
