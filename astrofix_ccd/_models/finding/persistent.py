"""Find what a detector always has, by counting the frames in which each pixel misbehaves."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats

from ..frame import Frame
from . import kinds
from .features import DISTANCE, JUDGED, SIZE, cut_stamps
from .scaled import Outliers, ScaledFrame
from .single import find_kinds, mark_lines, screen
from .teaching import teach

STRONG = 5.0  # sigmas, which noise alone reaches in one pixel of three million
LEAST_LINE = 1.5  # sigmas. Without sources to confuse it, a fainter column can be told.
LEAST_RESPONSE = 0.2  # a smaller departure from its neighbours is the flat field's to correct
BLOCK = 16  # pixels, over which a flat's illumination is measured


class Exposure(NamedTuple):
    """What a header says of a frame. Either part may be unknown."""

    kind: str | None  # bias, dark, flat or light
    seconds: float | None


class Tally:
    """For frames of one kind and exposure: in how many each pixel stood out, in each way."""

    def __init__(self, shape: tuple[int, ...], exposure: Exposure, scaled: ScaledFrame) -> None:
        self.exposure, self.noise, self.count = exposure, scaled.level.sigma, 0
        self.high, self.hot, self.low, self.dead, self.column, self.row = np.zeros(
            (6, *shape), np.uint16
        )
        self.excess = np.zeros(0)  # of the first frame's hot pixels, in its own unit
        self.stack = Frame(
            np.zeros(shape if exposure.kind == "light" else (0, 0), np.float32),
            mosaic=scaled.mosaic,
        )

    def add(self, scaled: ScaledFrame, outliers: Outliers, found: np.ndarray) -> None:
        self.count += 1
        self.high.flat[outliers.high] += 1
        self.low.flat[outliers.low] += 1
        hot = found & (kinds.HOT | kinds.HIT) > 0
        self.hot += hot
        self.dead += found == kinds.DEAD
        self.column += found == kinds.COLUMN
        self.row += found == kinds.ROW
        if self.count == 1:
            heights, unit = cut_stamps(scaled, np.flatnonzero(hot))
            self.excess = heights[:, SIZE // 2] * unit * scaled.level.sigma
        if self.exposure.kind == "light":
            self.stack.data += scaled.heights
            self.stack.data[False if scaled.saturated is None else scaled.saturated] = np.nan

    def kinds(self, n_threads: int) -> np.ndarray:
        """Return the kinds of the pixels that misbehave too often for chance."""
        found, most = np.zeros(self.hot.shape, np.uint8), self.count // 2 + 1
        often = self._beyond_chance()
        strays = self.hot + self.dead
        if self.exposure.kind == "light":  # where a star stands out as surely as a hot pixel
            found[strays >= max(often, math.ceil(self.count / 3))] = kinds.FLICKERING
            steady = (self.hot >= min(most, max(2, self.count / 3))) & (self.high >= most)
        else:
            found[strays >= often] = kinds.FLICKERING
            steady = (self.hot >= min(2, most)) & (self.high >= most)
        # One that is at times as quiet as its neighbours flickers.
        steady &= (found == 0) | (self.high > 0.8 * self.count) | (self.hot == self.count)
        if self.exposure.kind == "light" and self.count > 1 and self.stack.has_data:
            # A pixel that is too faint to judge in any one light is plain in their sum.
            in_sum = _find_in_light(ScaledFrame(self.stack), n_threads)[1] & (kinds.HOT | kinds.HIT)
            steady |= (in_sum > 0) & (found == 0) & (self.high >= max(most, 0.8 * self.count))
        found[steady] = kinds.HOT
        found[(self.dead >= most) | ((self.dead >= 2) & (self.low > 0.8 * self.count))] = kinds.DEAD
        found[self.row >= most] = kinds.ROW
        found[self.column >= most] = kinds.COLUMN
        return found

    def _beyond_chance(self) -> int:
        """Return the number of frames in which hits would strike no pixel of the detector."""
        rate = np.count_nonzero((self.hot == 1) & (self.high == 1)) / (self.hot.size * self.count)
        return max(2, int(stats.poisson.isf(0.05 / self.hot.size, rate * self.count + 1e-12)) + 1)


class Census:
    """The tallies of one amplifier. Their number does not grow with the number of frames."""

    def __init__(self, shape: tuple[int, ...], n_threads: int) -> None:
        self.shape, self.n_threads = shape, n_threads
        self.tallies: dict[tuple[str, int], Tally] = {}

    def add(self, frame: Frame, exposure: Exposure, saturation: float) -> None:
        scaled = ScaledFrame(frame, saturation=saturation)
        kind = exposure.kind or _guess_kind(frame, scaled, scaled.outliers())
        if kind == "light":
            outliers, found = _find_in_light(scaled, self.n_threads)
        else:
            outliers = scaled.outliers()
            found = _find_in_calibration(frame, scaled, outliers, kind == "flat")
        # A short dark hides what a long one shows, so it must not outvote it.
        length = round(math.log(exposure.seconds, 4)) if kind == "dark" and exposure.seconds else 0
        if (kind, length) not in self.tallies:
            self.tallies[kind, length] = Tally(self.shape, exposure._replace(kind=kind), scaled)
        self.tallies[kind, length].add(scaled, outliers, found)

    def kinds(self) -> np.ndarray:
        """Return the kind of each bad pixel. One pixel has one kind, the later in `kinds`."""
        result = np.zeros(self.shape, np.uint8)
        for tally in self.tallies.values():
            found = tally.kinds(self.n_threads)
            if tally.count == 1:
                found.flat[self._hits_in_lone_frame(tally)] = 0
            np.maximum(result, found, out=result)
        return result

    def _hits_in_lone_frame(self, lone: Tally) -> np.ndarray:
        """Return its bright pixels that form tracks, or that other frames should show and don't."""
        index = np.flatnonzero(lone.hot)
        labels = ndimage.label(lone.hot, np.ones((3, 3)))[0].ravel()[index]
        doubtful, seen = np.bincount(labels)[labels] >= 3, np.zeros(len(index), bool)
        for other in self.tallies.values():
            if other is not lone:
                seen |= other.high.ravel()[index] > other.count // 2
                gain = _dark_current_ratio(other.exposure, lone.exposure)
                doubtful |= lone.excess * gain > 1.5 * STRONG * other.noise
        # Only a dark's hot pixels can be out of the reach of every other frame.
        doubtful |= len(self.tallies) > 1 and lone.exposure.kind in ("bias", "flat")
        return index[doubtful & ~seen]


def _dark_current_ratio(one: Exposure, other: Exposure) -> float:
    if one.seconds is not None and other.seconds:
        return one.seconds / other.seconds
    return float(one.kind in ("dark", "light"))


def _guess_kind(frame: Frame, scaled: ScaledFrame, outliers: Outliers) -> str:
    """Tell a frame's kind from its pixels. A bias is taken for a dark, which does no harm."""
    heights = cut_stamps(scaled, outliers.high[:: 1 + len(outliers.high) // 5000]).heights
    around = np.sort(heights[:, JUDGED], axis=1)
    if np.count_nonzero((around[:, 2] > 3) & (around[:, 4] > 0.05 * around[:, -1])) >= 5:
        return "light"
    sky, sigma = frame.level
    low, high = np.quantile(frame.data.ravel()[frame.sample(4096)], [0.25, 0.75])
    lit = sky < 2 or (sky > 3000 and sigma**2 > 0.05 * sky) or high - low > max(4 * sigma, sky / 50)
    return "flat" if lit and sky > 20 * sigma else "dark"


def _find_in_light(scaled: ScaledFrame, n_threads: int) -> tuple[Outliers, np.ndarray]:
    screened = screen(scaled)
    found = find_kinds(screened, teach([screened.pupil]), n_threads=n_threads)
    return Outliers(screened.pupil.high, screened.low), found


def _find_in_calibration(
    frame: Frame, scaled: ScaledFrame, outliers: Outliers, flat: bool
) -> np.ndarray:
    """Return the kinds in a frame without sources, where whatever is sharp is bad."""
    found = np.zeros(scaled.shape, np.uint8)
    for kind, sign, index in ((kinds.HOT, 1, outliers.high), (kinds.DEAD, -1, outliers.low)):
        for part in np.array_split(index, 1 + len(index) // 8192):
            windows = sign * scaled.windows(part, 9)
            near, far = (_quantile(windows[:, d == DISTANCE], 0.4) for d in (1, 2))
            excess = windows[:, SIZE // 2] - far
            # Amplifier glow, and the rim of a dust ring, change as much over the next pixel.
            bad = excess > 2.5 * np.abs(near - far)
            bad &= excess > (STRONG + 0.25) * scaled.sky_noise(part) * scaled.growth(sign * far)
            if flat:
                value = frame.data.ravel()[part]
                bad &= excess * scaled.level.sigma > LEAST_RESPONSE * (
                    value - sign * excess * scaled.level.sigma
                )
            found.flat[part[bad]] = kind
    if flat:
        found[_far_below_illumination(frame)] = kinds.DEAD
    relative = LEAST_RESPONSE / 4 * frame.level.sky / scaled.level.sigma
    mark_lines(found, scaled, max(LEAST_LINE, relative if flat else 0))
    return found


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    ordered = np.sort(values, axis=1)
    rank = share * np.count_nonzero(ordered == ordered, axis=1)
    return ordered[np.arange(len(ordered)), rank.astype(int)]


def _far_below_illumination(frame: Frame) -> np.ndarray:
    """Return a flat's clusters that get under half the light of even the dimmest block nearby."""
    ny, nx = frame.data.shape
    if frame.mosaic or min(ny, nx) < BLOCK:
        return np.zeros((ny, nx), bool)
    sample = frame.data[: ny // BLOCK * BLOCK : 2, : nx // BLOCK * BLOCK : 2]
    blocks = sample.reshape(ny // BLOCK, BLOCK // 2, -1, BLOCK // 2).swapaxes(1, 2)
    medians = _quantile(blocks.reshape(-1, BLOCK**2 // 4), 0.5).reshape(blocks.shape[:2])
    dimmest = ndimage.minimum_filter(np.nan_to_num(medians), 3)
    dimmest[dimmest < 20 * frame.level.sigma] = -np.inf  # unlit
    rows, columns = (np.minimum(np.arange(n) // BLOCK, n // BLOCK - 1) for n in (ny, nx))
    dim = frame.data < dimmest[np.ix_(rows, columns)] / 2
    # Vignetting and the edges of slits reach the frame's border, as a cluster does not.
    labels = ndimage.label(dim)[0]
    small = np.bincount(labels.ravel()) <= BLOCK**2 // 2
    small[np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1], [0]])] = False
    return small[labels]
