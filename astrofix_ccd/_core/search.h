/* Choose the components that each window needs, and gather their posterior.

   Blocks form a grid: each row is an amplitude bin, and each column holds groups of like shapes.
   A window starts on the bin of its own contrast, in the columns that resemble it, and follows
   each up and down for as long as that holds any weight. If it is nearly whole, it goes only one
   way, and tries the broad shapes only if no narrow one fits. Below the lowest bin lie the sky
   and the faintest sources, which settle most windows. */
#include "faint.h"

#define PROMISING 4.0f /* a block within this many e-folds of the best leads to its neighbours */
#define POOR 1.6f      /* the distance for each good pixel, above which broad shapes are tried */
#define GROUP 512   /* windows that search the grid together, so that they share its blocks */
#define ARRIVALS 256   /* windows that are opened together, so that the sky can take them by size */
#define MAX_COLUMNS 40
#define PLACES (((uint64_t)1 << SIZE) - 1) /* a bit for each place in a window */
/* A column is tried if a window's misfit to it is within these of the least misfit. Trying every
   column takes twice as long, and gains under 1% on either score. */
#define MISFIT_RATIO 2.0f
#define MISFIT_MARGIN 8.0f

/* List B, with any place of excess variance, or else list G. */
INLINE void list_places(Window *w, int on_good) {
    uint64_t places = on_good ? ~w->missing : w->missing | w->with_excess;
    w->on_good = on_good, w->n_listed = 0;
    for (places &= PLACES; places; places &= places - 1)
        w->listed[w->n_listed++] = __builtin_ctzll(places);
}

/* Copy a window out of a wider one, whose rows lie `stride` apart. */
INLINE void copy_window(float *window, const float *wider, int stride, float padding) {
    ((vector *)window)[ROW - 1] = broadcast(padding);
    for (int y = 0; y < WIDTH; y++)
        memcpy(window + y * WIDTH, wider + y * stride, WIDTH * sizeof(float));
}

/* Stretch a window, and take off its level, on which no component has an opinion. */
INLINE void open_window(Window *w, const float *snr, const float *excess, int stride) {
    vector x[ROW], sum = broadcast(0), count = broadcast(0), square = broadcast(0), trust[ROW];
    vector *z = (vector *)w->z, *variance = (vector *)w->excess;
    copy_window((float *)x, snr, stride, NAN);
    if (excess)
        copy_window(w->excess, excess, stride, 0);
    for (int t = 0; t < w->n_targets; t++)
        ((float *)x)[w->targets[t]] = NAN;
    w->missing = w->with_excess = 0;
    stretch_window(x, z);
    for (int k = 0; k < ROW; k++) {
        w->missing |= lane_bits(x[k] != x[k]) << k * LANES;
        trust[k] = vselect(x[k] == x[k], broadcast(1), broadcast(0));
        if (excess) {
            variance[k] = vmin(variance[k] * slope_squared(x[k], z[k]), broadcast(1e16f));
            variance[k] = vselect(variance[k] > 1e-3f, variance[k] * trust[k], broadcast(0));
            trust[k] /= 1 + variance[k];
            w->with_excess |= lane_bits(variance[k] > 0) << k * LANES;
        } else
            variance[k] = broadcast(0);
        sum += trust[k] * z[k], count += trust[k];
    }
    w->n_good = ROW * LANES - __builtin_popcountll(w->missing);
    w->level = w->n_good ? sum_lanes(sum) / sum_lanes(count) : 0;
    for (int k = 0; k < ROW; k++) {
        z[k] = vselect(x[k] == x[k], z[k] - w->level, broadcast(0));
        square += trust[k] * z[k] * z[k];
    }
    float variance_of_z = w->n_good ? sum_lanes(square) / sum_lanes(count) : 0;
    w->contrast = variance_of_z > 1 ? sqrtf((variance_of_z - 1) * SIZE) : 0;
    w->flat = w->n_good > SIZE / 4 && sum_lanes(square) < 1e-9f * (1 + w->level * w->level);
    w->least_distance = INFINITY;
    w->best = ABSENT, w->weight = w->sky_weight = 0;
    list_places(w, 0);
}

/* Write, for each column and turn, how much of a window the nearest mean leaves unfitted. */
INLINE void measure_misfits(const Mixture *m, const Block *bin, const Window *w, float *misfits) {
    vector weight[ROW], weighted[ROW], counts = broadcast(1e-9f), sums = broadcast(0), powers = broadcast(0);
    for (int k = 0; k < ROW; k++) {
        integers lacking = (int32_t)(w->missing >> k * LANES) & LANE_BITS;
        vector z = ((const vector *)w->z)[k];
        weight[k] = vselect(lacking == 0, ((const vector *)m->taper)[k], broadcast(0));
        weighted[k] = weight[k] * z;
        counts += weight[k], sums += weighted[k], powers += weighted[k] * z;
    }
    float count = sum_lanes(counts), level = sum_lanes(sums) / count;
    float power = sum_lanes(powers) - level * level * count;
    for (const Block *block = bin; block < bin + m->n_columns; block++) {
        vector match[2], mean[2], norm[2], parts[2][4] = {{{0}}};
        for (int i = 0; i < SIZE; i += ROW)
            for (int k = 0; k < ROW; k++) {
                parts[0][k / 2] += ((float *)weighted)[i + k] * block->mean[i + k];
                parts[1][k / 2] += ((float *)weighted)[SIZE - 1 - i - k] * block->mean[i + k];
            }
        for (int turned = 0; turned < 2; turned++) {
            vector *part = parts[turned];
            match[turned] = (part[0] + part[1]) + (part[2] + part[3]);
            mean[turned] = block->tapered_sum, norm[turned] = block->tapered_power;
        }
        for (uint64_t lacking = w->missing & PLACES; lacking; lacking &= lacking - 1)
            for (int turned = 0, place = __builtin_ctzll(lacking); turned < 2; turned++) {
                vector value = block->mean[turned ? SIZE - 1 - place : place];
                mean[turned] -= m->taper[place] * value;
                norm[turned] -= m->taper[place] * value * value;
            }
        for (int turned = 0; turned < 2; turned++) {
            vector fit = vmax(match[turned] - mean[turned] * level, broadcast(0));
            fit *= fit / vmax(norm[turned] - mean[turned] * mean[turned] / count, broadcast(1e-9f));
            *misfits++ = power - max_lane(vselect(block->log_weight > ABSENT, fit, broadcast(0)));
        }
    }
}

typedef struct { /* scratch space */
    Window *arrivals, *group;
    Task *tasks, *sorted;
    uint8_t *seen; /* by window, block and turn */
    int *ends, n_tasks;
} Search;

INLINE void want(const Mixture *m, Search *c, Window *w, int block, int turned) {
    uint8_t *seen = c->seen + ((w - c->group) * m->n_bins * m->n_columns + block) * 2 + turned;
    if (!*seen && max_lane(m->blocks[block].log_weight) > ABSENT)
        c->tasks[c->n_tasks++] = (Task){w, ABSENT, block, turned};
    *seen = 1;
}

/* Want those of some columns, in either turn, whose misfit is near the least among them. */
INLINE void want_alike(const Mixture *m, Search *c, Window *w, int first, int count,
                       const float *misfits) {
    float least = INFINITY;
    for (int i = 0; i < 2 * count; i++)
        least = misfits[i] < least ? misfits[i] : least;
    for (int i = 0; i < 2 * count; i++)
        if (!(misfits[i] > MISFIT_RATIO * fabsf(least) + MISFIT_MARGIN))
            want(m, c, w, first + i / 2, i % 2);
}

INLINE void start_search(const Mixture *m, Search *c, Window *w) {
    int first = (w->bin < 0 ? 0 : w->bin) * m->n_columns, narrow = m->n_narrow;
    int before = c->n_tasks;
    float misfits[2 * MAX_COLUMNS];
    if (narrow)
        measure_misfits(m, m->blocks + first, w, misfits);
    else
        memset(misfits, 0, sizeof misfits);
    want_alike(m, c, w, first, narrow, misfits);
    if (!narrow || !nearly_whole(w) || c->n_tasks == before)
        want_alike(m, c, w, first + narrow, m->n_columns - narrow, misfits + 2 * narrow);
}

/* Say whether a bin lies on the far side of a nearly whole window's own. */
INLINE int far_side(const Mixture *m, const Window *w, int bin) {
    if (!nearly_whole(w) || w->bin < 1 || w->bin + 1 == m->n_bins)
        return 0;
    int high = w->contrast * w->contrast > m->thresholds[w->bin] * m->thresholds[w->bin + 1];
    return high ? bin < w->bin : bin > w->bin;
}

/* Carry out the tasks block by block, and then list those that they lead to. */
INLINE void take_step(const Mixture *m, Search *c) {
    int n_blocks = m->n_bins * m->n_columns, n = c->n_tasks, *ends = c->ends;
    memset(ends, 0, (n_blocks + 1) * sizeof(int));
    for (int i = 0; i < n; i++)
        ends[c->tasks[i].block + 1]++;
    for (int block = 0; block < n_blocks; block++)
        ends[block + 1] += ends[block];
    for (int i = 0; i < n; i++)
        c->sorted[ends[c->tasks[i].block]++] = c->tasks[i];
    for (int i = 0, count; i < n; i += count) {
        int block = c->sorted[i].block;
        count = ends[block] - i < BATCH ? ends[block] - i : BATCH;
        condition_batch(m->blocks + block, c->sorted + i, count, m->saturation);
    }
    c->n_tasks = 0;
    for (const Task *done = c->sorted; done < c->sorted + n; done++)
        for (int way = -1; way <= 1 && done->top >= done->window->best - PROMISING; way += 2) {
            int block = done->block + way * m->n_columns;
            if (block >= 0 && block < n_blocks && !far_side(m, done->window, block / m->n_columns))
                want(m, c, done->window, block, done->turned);
        }
}

INLINE void close_window(Window *w) {
    for (int t = 0; t < w->n_targets && w->flat; t++) /* padding, or a frame without noise */
        w->mean[t] = unstretch(broadcast(w->level))[0];
    w->mean[-2] = w->sky_weight / w->weight, w->mean[-1] = w->contrast;
    for (int k = 0; k < PACKED(w->n_targets, 0); k++)
        w->scatter[k] /= w->weight;
}

/* Want the broad shapes for each nearly whole window that no narrow shape fits well. */
INLINE void widen_search(const Mixture *m, Search *c, int n) {
    for (Window *w = c->group; w < c->group + n && m->n_narrow; w++)
        if (nearly_whole(w) && w->least_distance > POOR * w->n_good)
            for (int i = 2 * m->n_narrow; i < 2 * m->n_columns; i++)
                want(m, c, w, (w->bin < 0 ? 0 : w->bin) * m->n_columns + i / 2, i % 2);
}

INLINE void run_search(const Mixture *m, Search *c, int n) {
    memset(c->seen, 0, (size_t)n * m->n_bins * m->n_columns * 2);
    c->n_tasks = 0;
    for (int i = 0; i < n; i++)
        start_search(m, c, c->group + i);
    /* take_step is called in one place only, since each copy takes seconds to compile. */
    for (int widened = 0; c->n_tasks || !widened;)
        if (c->n_tasks)
            take_step(m, c);
        else
            widen_search(m, c, n), widened = 1;
    for (int i = 0; i < n; i++)
        close_window(c->group + i);
}

/* Predict n windows, which lie `step` floats apart and whose rows lie `stride` apart. `targets`
   lists n_targets places for each, padded with -1. Each row of `out` gets the share of the sky and
   faint sources, the contrast, the targets' means, and their packed covariance. */
INLINE void predict_body(const Mixture *m, Search *c, const float *snr, const float *excess,
                         size_t n, int step, int stride, const int8_t *targets, int n_targets,
                         float *out) {
    int n_grouped = 0, n_out = 2 + n_targets + PACKED(n_targets, 0);
    memset(out, 0, n * n_out * sizeof(float));
    for (size_t first = 0; first < n; first += ARRIVALS) {
        int count = n - first < ARRIVALS ? n - first : ARRIVALS;
        for (size_t i = first; i < first + count; i++) {
            Window *w = c->arrivals + (i - first);
            w->mean = out + i * n_out + 2, w->scatter = w->mean + n_targets, w->n_targets = 0;
            for (const int8_t *t = targets + i * n_targets; w->n_targets < n_targets && *t >= 0;)
                w->targets[w->n_targets++] = *t++;
            open_window(w, snr + i * step, excess ? excess + i * step : NULL, stride);
            w->bin = -1;
            while (w->bin + 1 < m->n_bins && w->contrast > m->thresholds[w->bin + 1])
                w->bin++;
            w->needs_grid = w->bin >= 0;
        }
        weigh_all_faint(m, c->arrivals, count);
        for (Window *w = c->arrivals; w < c->arrivals + count; w++) {
            if (!w->needs_grid)
                close_window(w);
            else {
                if (w->n_listed > SIZE / 2)
                    list_places(w, 1);
                c->group[n_grouped++] = *w;
            }
            if (n_grouped == GROUP || first + (w - c->arrivals) == n - 1)
                run_search(m, c, n_grouped), n_grouped = 0;
        }
    }
}

DISPATCH(predict,
         (const Mixture *m, Search *c, const float *snr, const float *excess, size_t n, int step,
          int stride, const int8_t *targets, int n_targets, float *out),
         (m, c, snr, excess, n, step, stride, targets, n_targets, out))
