"""Hand arrays to search.h and posterior.h, which hold the adaptive model's mathematics."""

import numpy as np

from libc.stdint cimport int8_t, uint8_t

cdef extern from "search.h" nogil:
    enum:
        L "LANES"
        ROW
        SIZE
        TRIANGLE
        MOST_TARGETS "MAX_TARGETS"
        N_FAINT
        ARRIVALS
        GROUP
        MAX_COLUMNS
    ctypedef struct vector:
        pass
    ctypedef struct Block:
        pass
    ctypedef struct FaintBlock:
        pass
    ctypedef struct Window:
        pass
    ctypedef struct Task:
        pass
    ctypedef struct Search:
        Window* arrivals
        Window* group
        Task* tasks
        Task* sorted
        uint8_t* seen
        int* ends
    ctypedef struct Mixture:
        int n_bins, n_columns, n_faint_blocks, n_narrow
        const float* thresholds
        const Block* blocks
        const FaintBlock* faint_blocks
        const float* amplitudes
        const float* taper
        const vector* sky_precision
        float sky_log_weight, sky_log_determinant, saturation
    void predict(
        const Mixture*, Search*, const float*, const float*, size_t, int, int, const int8_t*, int,
        float*,
    )
    void stretch_all(const float*, float*, float*, size_t)

cdef extern from "inverse.h" nogil:
    ctypedef struct wide:
        pass
    void invert(Block*, const vector*, wide*)

LANES, MAX_TARGETS = L, MOST_TARGETS


def stretch(snr):
    """Return z and (dz/dx)^2, as stretch.h defines them, for an array of snr x."""
    cdef Py_ssize_t size = snr.size, whole = size - size % L, i
    result = np.empty((2, size + L), np.float32)
    cdef float[:, ::1] out = result
    cdef const float[::1] x = np.ascontiguousarray(snr, np.float32).ravel()
    cdef float tail[L]
    with nogil:
        if whole:
            stretch_all(&x[0], &out[0, 0], &out[1, 0], whole)
        for i in range(L):
            tail[i] = x[whole + i] if whole + i < size else 0
        stretch_all(tail, &out[0, whole], &out[1, whole], L)
    return result[0, :size].reshape(snr.shape), result[1, :size].reshape(snr.shape)


def make_blocks(
    const float[:, ::1] weights not None,
    const float[:, :, ::1] means not None,
    const float[:, :, ::1] covariances not None,
    const float[:, ::1] levels not None,
    float[:, :, ::1] blocks not None,
):
    """Lay out and invert components, which come as (block, lane, ...) with packed covariances."""
    cdef Py_ssize_t n = weights.shape[0], b, l, i, last
    if (
        (weights.shape[1], levels.shape[0], levels.shape[1]) != (L, n, L)
        or np.shape(means) != (n, L, SIZE)
        or np.shape(covariances) != (n, L, TRIANGLE)
        or np.shape(blocks) != (n, 4 + SIZE + 2 * TRIANGLE, L)
    ):
        raise ValueError("the components do not fill whole blocks")
    cdef const float[:, ::1] logs = np.log(np.maximum(weights, 1e-30, dtype=np.float32))
    cdef double[::1] scratch = np.empty(TRIANGLE * L)
    cdef float level[L]
    cdef Py_ssize_t source[L]
    with nogil:
        for b in range(n):
            last = -1
            for l in range(L):
                blocks[b, 0, l] = logs[b, l] if weights[b, l] > 0 else -1e9
                last = l if weights[b, l] > 0 else last
            if last < 0:
                continue
            for l in range(L):  # an empty lane copies a full one, to keep its numbers finite
                source[l] = l if weights[b, l] > 0 else last
                level[l] = levels[b, source[l]]
                for i in range(SIZE):
                    blocks[b, 2 + i, l] = means[b, source[l], i]
            for i in range(TRIANGLE):
                for l in range(L):
                    blocks[b, 2 + SIZE + i, l] = covariances[b, source[l], i]
            invert(<Block*>&blocks[b, 0, 0], <vector*>level, <wide*>&scratch[0])


def condition(
    solver,
    const float[:, ::1] snr not None,
    const float[:, ::1] excess,
    int corner,
    const int8_t[:, ::1] targets not None,
    float saturation,
):
    """Predict the ``targets`` of the 7 x 7 part that starts at ``corner`` of each square window.

    ``solver`` holds a mixture's arrays. Each row of the result has the sky's share, the contrast,
    the targets' means and their packed covariance.
    """
    cdef const float[::1] thresholds = solver.thresholds, amplitudes = solver.amplitudes
    cdef const float[::1] taper = solver.taper
    cdef const float[:, :, ::1] blocks = solver.blocks, faint = solver.faint_blocks
    cdef const float[:, ::1] sky = solver.sky_precision
    cdef int step = snr.shape[1], stride = round(step**0.5), k = targets.shape[1]
    cdef Py_ssize_t n = snr.shape[0]
    if (
        targets.shape[0] != n or not 0 < k <= MOST_TARGETS or np.max(targets, initial=0) >= SIZE
        or not 0 <= corner <= step - 6 * stride - 7
        or (excess is not None and np.shape(excess) != np.shape(snr))
        or amplitudes.shape[0] != N_FAINT
        or taper.shape[0] < ROW * L or blocks.shape[0] > MAX_COLUMNS * len(thresholds)
    ):
        raise ValueError("the windows do not match their targets")
    cdef Mixture m
    m.n_bins, m.n_faint_blocks = thresholds.shape[0], faint.shape[0]
    m.n_columns = blocks.shape[0] // m.n_bins
    m.n_narrow = min(max(solver.n_narrow, 0), m.n_columns)
    m.taper = &taper[0]
    m.thresholds, m.amplitudes, m.saturation = &thresholds[0], &amplitudes[0], saturation
    m.blocks, m.sky_precision = <Block*>&blocks[0, 0, 0], <vector*>&sky[0, 0]
    m.faint_blocks = <FaintBlock*>&faint[0, 0, 0] if m.n_faint_blocks else NULL
    m.sky_log_weight, m.sky_log_determinant = solver.sky_log_weight, solver.sky_log_determinant

    result = np.empty((n, 2 + k + k * (k + 1) // 2), np.float32)
    cdef float[:, ::1] out = result
    cdef Py_ssize_t room = min(n, GROUP) + 1, n_tasks = 2 * room * blocks.shape[0]
    cdef double[::1] windows = np.empty((room + ARRIVALS) * sizeof(Window) // 8 + 1)
    # A step solves the two ends of each search, in each column and turn.
    cdef double[:, ::1] tasks = np.empty((2, 4 * room * m.n_columns * sizeof(Task) // 8 + 1))
    cdef uint8_t[::1] seen = np.empty(n_tasks, np.uint8)
    cdef int[::1] ends = np.empty(blocks.shape[0] + 1, np.intc)
    cdef Search c
    c.group, c.tasks, c.sorted = <Window*>&windows[0], <Task*>&tasks[0, 0], <Task*>&tasks[1, 0]
    c.arrivals, c.seen, c.ends = c.group + room, &seen[0], &ends[0]
    cdef bint weighted = excess is not None
    if n:
        with nogil:
            predict(
                &m, &c, &snr[0, corner], &excess[0, corner] if weighted else NULL, n, step,
                stride, &targets[0, 0], k, &out[0, 0],
            )
    return result
