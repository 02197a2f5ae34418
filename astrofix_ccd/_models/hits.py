"""Give back the pixels that a cosmic-ray detector flagged though they hold no excess."""

import numpy as np

from .._core.windows import cut_windows
from .._threads import map_chunks, serial_blas
from .adaptive.model import WIDE, Adaptive, learn
from .frame import Frame

INNOCENT = 2.5  # sigmas from the prediction, within which a flagged pixel may be given back
SHARP = 0.05  # the largest relative error of a prediction that may clear a pixel
ROUNDS = 6


def confirm_hits(
    frame: Frame, index: np.ndarray, model: Adaptive | None, n_threads: int
) -> np.ndarray:
    """Say which of the flagged pixels are hits. This edits ``frame``.

    A detector can flag a whole star round one hit, and then nothing is left to predict from. So
    each pixel is predicted from all the others, the worst offenders are hidden, and so on.
    """
    pixels, values = frame.data.ravel(), frame.data.ravel()[index].astype(float)
    pixels[index] = np.nan
    if not len(frame.sample(256)):
        return np.ones(len(index), bool)
    frame = Frame(frame.data, frame.doubt)
    sky, noise = frame.level
    hidden, cleared = np.zeros((2, len(index)), bool)
    excess, pending = np.zeros_like(frame.data), np.arange(len(index))

    def predict(part: slice) -> np.ndarray:
        assert model is not None
        mean, sigma = model.predict_windows(frame.heights(index[pending[part]], WIDE), None)
        return np.array([sky + noise * mean, noise * sigma])

    with serial_blas(), np.errstate(all="ignore"):
        model = model or learn([frame])
        pixels[index] = values
        for _ in range(ROUNDS):
            fill, sigma = map_chunks(predict, np.empty((2, len(pending))), 512, n_threads)
            residual = values[pending] - fill
            # While a hit is in view, the prediction is too vague to clear a pixel.
            sharp = sigma < 2 * noise + SHARP * (fill - sky)
            cleared[pending] = sharp & (np.abs(residual) < INNOCENT * sigma)
            excess.flat[index[pending]] = residual
            highest = np.fmax.reduce(cut_windows(excess, index[pending], 5), axis=1)
            worst = pending[~cleared[pending] & (residual > 0) & (residual >= highest / 2)]
            hidden[worst], pixels[index[worst]], excess.flat[index[worst]] = True, np.nan, 0
            steps = np.arange(-3, 4)
            nearby = index[worst, None, None] + steps[:, None] * excess.shape[1] + steps
            pending = np.flatnonzero(~hidden & np.isin(index, nearby))
    return ~cleared
