"""Hand arrays to posterior.h, which holds the adaptive model's mathematics."""

import numpy as np

from libc.stdint cimport int8_t

cdef extern from "posterior.h" nogil:
    enum:
        L "LANES"
        SIZE
        TRIANGLE
        MOST_TARGETS "MAX_TARGETS"
        N_FAINT
    ctypedef struct vector:
        pass
    ctypedef struct doubles:
        pass
    ctypedef struct Block:
        pass
    ctypedef struct FaintBlock:
        pass
    ctypedef struct Window:
        pass
    ctypedef struct Mixture:
        int n_rungs, n_columns, n_faint_blocks
        const float* thresholds
        const Block* blocks
        const FaintBlock* faint_blocks
        const float* amplitudes
        const vector* sky_precision
        float sky_log_weight, sky_log_determinant, ceiling
    void predict(
        const Mixture*, const float*, const float*, int, int, int, const int8_t*, int, float*,
        Window*, Window**, float*,
    )
    void invert(Block*, const vector*, doubles*)
    void stretch_all(const float*, float*, float*, size_t)

LANES, MAX_TARGETS = L, MOST_TARGETS

cdef enum:
    CHUNK = 256  # windows whose scratch space stays in the cache


def stretch(heights):
    """Return z and (dz/dx)^2, as stretch.h defines them, for an array of heights x."""
    cdef Py_ssize_t size = heights.size, whole = size - size % L, i
    result = np.empty((2, size + L), np.float32)
    cdef float[:, ::1] out = result
    cdef const float[::1] x = np.ascontiguousarray(heights, np.float32).ravel()
    cdef float tail[L]
    with nogil:
        if whole:
            stretch_all(&x[0], &out[0, 0], &out[1, 0], whole)
        for i in range(L):
            tail[i] = x[whole + i] if whole + i < size else 0
        stretch_all(tail, &out[0, whole], &out[1, whole], L)
    return result[0, :size].reshape(heights.shape), result[1, :size].reshape(heights.shape)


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
        or np.shape(blocks) != (n, 2 + SIZE + 2 * TRIANGLE, L)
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
            invert(<Block*>&blocks[b, 0, 0], <vector*>level, <doubles*>&scratch[0])


def condition(
    solver,
    const float[:, ::1] heights not None,
    const float[:, ::1] excess,
    int corner,
    const int8_t[:, ::1] targets not None,
    float ceiling,
):
    """Predict the ``targets`` of the 7 x 7 part that starts at ``corner`` of each square window.

    ``solver`` holds a mixture's arrays. Each row of the result has the sky's share, the contrast,
    the targets' means and their packed covariance.
    """
    cdef const float[::1] thresholds = solver.thresholds, amplitudes = solver.amplitudes
    cdef const float[:, :, ::1] blocks = solver.blocks, faint = solver.faint_blocks
    cdef const float[:, ::1] sky = solver.sky_precision
    cdef int step = heights.shape[1], stride = round(step**0.5), k = targets.shape[1]
    cdef Py_ssize_t n = heights.shape[0], chunk, start
    if (
        targets.shape[0] != n or not 0 < k <= MOST_TARGETS or np.max(targets, initial=0) >= SIZE
        or not 0 <= corner <= step - 6 * stride - 7
        or (excess is not None and np.shape(excess) != np.shape(heights))
        or amplitudes.shape[0] != N_FAINT
    ):
        raise ValueError("the windows do not match their targets")
    cdef Mixture m
    m.n_rungs, m.n_faint_blocks = thresholds.shape[0], faint.shape[0]
    m.n_columns = blocks.shape[0] // m.n_rungs
    m.thresholds, m.amplitudes, m.ceiling = &thresholds[0], &amplitudes[0], ceiling
    m.blocks, m.sky_precision = <Block*>&blocks[0, 0, 0], <vector*>&sky[0, 0]
    m.faint_blocks = <FaintBlock*>&faint[0, 0, 0] if m.n_faint_blocks else NULL
    m.sky_log_weight, m.sky_log_determinant = solver.sky_log_weight, solver.sky_log_determinant

    result = np.empty((n, 2 + k + k * (k + 1) // 2), np.float32)
    cdef float[:, ::1] out = result
    cdef double[::1] windows = np.empty(CHUNK * sizeof(Window) // 8 + 1)
    cdef float[::1] tops = np.empty(2 * CHUNK * blocks.shape[0], np.float32)
    cdef Window* climbers[CHUNK]
    cdef bint weighted = excess is not None
    with nogil:
        for chunk in range((n + CHUNK - 1) // CHUNK):
            start = chunk * CHUNK
            predict(
                &m, &heights[start, corner], &excess[start, corner] if weighted else NULL,
                min(CHUNK, n - start), step, stride, &targets[start, 0], k, &out[start, 0],
                <Window*>&windows[0], climbers, &tops[0],
            )
    return result
