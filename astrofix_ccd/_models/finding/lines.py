"""Find whole and partial bad columns. Rows are the columns of the transposed frame.

A spectral line or a trace has wings, as all light has, and a bad column has none.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .scaled import TILE, ScaledFrame, median_of_five

SIGNIFICANT = 7  # sigmas of a run's mean, or of the scatter among columns if that is more
WINGS = 0.05  # the share of its height that a bad column may put in each neighbour
STEP = 10  # sigmas, between the two sides of an edge
WIDEST = 2  # columns side by side
BLEED = 50  # sigmas, above which a column that passes through a source is that source's overflow


class Run(NamedTuple):
    """Part of one or two columns."""

    rows: slice
    columns: slice
    height: float  # above their neighbours


def find_runs(scaled: ScaledFrame, along_rows: bool, least: float) -> Iterator[Run]:
    """Yield the runs that stand at least ``least`` sigmas of one pixel from their neighbours."""
    heights: np.ndarray = scaled.heights.T if along_rows else scaled.heights
    tiles = scaled.tiles.T if along_rows else scaled.tiles
    ny, nx = heights.shape
    if ny < TILE or nx < 8:
        return
    profiles = np.array(
        [_median(heights[top : top + TILE]) for top in range(0, ny - TILE + 1, TILE)]
    )
    smooth = median_of_five(np.pad(profiles, ((0, 0), (2, 2)), "reflect"), 1)
    noise = tiles[: len(profiles)].repeat(TILE, axis=1)[:, :nx] * scaled.growth(smooth)
    excess = np.nan_to_num((profiles - smooth) / noise)
    # Some detectors give every column its own offset, and that is no defect.
    scatter = float(np.quantile(np.abs(excess), 0.75)) / 1.15
    for sign in (1, -1):
        stands_out = sign * excess > max(0.7 * least, 4.5 * scatter)
        for number, (pieces, columns) in enumerate(
            ndimage.find_objects(labels := _label(stands_out))
        ):
            whole = (labels[pieces, columns] == number + 1).mean(axis=0) > 0.5
            x = columns.start + np.flatnonzero(whole)
            if 0 < len(x) <= WIDEST and x[-1] - x[0] < WIDEST:
                unit = float(np.nanmean(noise[pieces, x[0]]))
                rows = slice(max(pieces.start - 1, 0) * TILE, (pieces.stop + 2) * TILE)
                run = _judge(heights, Run(rows, slice(x[0], x[-1] + 1), 0), sign, unit, pieces)
                if run and sign * run.height > unit * max(least, SIGNIFICANT * scatter):
                    yield run


def find_steps(heights: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the first brighter row beyond each sharp step in level, and the way that it leads."""
    profile = _median(heights[:, :: 1 + heights.shape[1] // 64].T)
    across = profile[4:-1] - profile[1:-4]  # from before each pair of rows to after it
    steps, beyond = (
        np.diff(profile),
        np.fmax(np.abs(np.diff(profile[:-4])), np.abs(np.diff(profile[4:]))),
    )
    steps = steps[2:-2]
    sharp = (np.abs(across) > np.maximum(STEP, 5 * beyond)) & (np.abs(steps) > np.abs(across) / 2)
    for row in np.flatnonzero(sharp).tolist():
        yield (row + 3, 1) if steps[row] > 0 else (row + 2, -1)


def _label(stands_out: np.ndarray) -> np.ndarray:
    """Join the pieces of a column, across a piece where a star or a mask hides it."""
    joined = stands_out.copy()
    joined[1:-1] |= stands_out[:-2] & stands_out[2:]
    return ndimage.label(joined)[0]


def _median(values: np.ndarray) -> np.ndarray:
    """Return the median down each column, of the values that are not NaN."""
    ordered = np.array(values.T, order="C")
    ordered.sort(axis=1)
    return ordered[np.arange(len(ordered)), np.count_nonzero(ordered == ordered, axis=1) // 2]


def _judge(heights: np.ndarray, run: Run, sign: int, noise: float, pieces: slice) -> Run | None:
    """Find the ends of a run, and return it unless it looks like light."""
    first, last, nx = run.columns.start, run.columns.stop - 1, heights.shape[1]
    places = np.array([first - 2, first - 1, first, last, last + 1, last + 2])
    if first < 2 or last > nx - 3:  # at the border, one side stands for both
        places[[0, 1, 4, 5]] = places[[5, 4, 4, 5] if first < 2 else [0, 1, 1, 0]]
    strip = heights[run.rows, places].astype(float)
    own = sign * (
        strip[:, 2:4].mean(axis=1) - (np.fmax if sign > 0 else np.fmin)(*strip[:, [1, 4]].T)
    )
    known = slice(pieces.start * TILE - run.rows.start, pieces.stop * TILE - run.rows.start)
    height = float(_median(own[known, None])[0])
    if not height > 0:
        return None
    # The ends are where the evidence for the column, summed along it, turns.
    evidence = np.append(0, np.cumsum(np.nan_to_num(own - height / 2).clip(-height, height)))
    stop = int((evidence - np.minimum.accumulate(evidence)).argmax())
    start = int(evidence[: stop + 1].argmin())
    if stop - start < TILE * 0.75:
        return None
    strip = strip[start:stop]
    sides = np.array([strip[:, 1] - strip[:, 0], strip[:, 4] - strip[:, 5]]).T
    height = sign * float(
        _median((strip[:, 2:4].mean(axis=1) - strip[:, [1, 4]].mean(axis=1))[:, None])[0]
    )
    error = 1.3 * noise / len(strip) ** 0.5  # of each wing's median, over root two
    wings = sign * _median(sides)
    if not (wings.mean() < WINGS * height + 2 * error and height > 2 * SIGNIFICANT * error):
        return None
    through_source = np.count_nonzero(np.minimum(*sides.T) > 0.1 * height) >= 2
    if sign > 0 and height > BLEED * noise and through_source:
        return None
    return Run(slice(run.rows.start + start, run.rows.start + stop), run.columns, sign * height)
