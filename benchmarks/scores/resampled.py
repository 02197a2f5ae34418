"""The error of fills on the sky of resampled frames, over the best peer's.

    python benchmarks/scores/resampled.py

Resampling makes neighbours share their noise, as in stacks, survey cut-outs and drizzled images.
"""

import numpy as np
import pixels
from astropy.convolution import Gaussian2DKernel, interpolate_replace_nans
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic

import astrofix_ccd

RESAMPLINGS = {
    "shifted": lambda data: ndimage.shift(data, (0.4, 0.3), order=1, mode="mirror"),
    "turned": lambda data: ndimage.rotate(data, 7, reshape=False, order=3, mode="mirror"),
    "enlarged": lambda data: ndimage.zoom(data, 1.5, order=1),
}
PEERS = (
    lambda data, mask: astrofix_ccd.fix_pixels(data, mask, model="stationary"),
    lambda data, mask: inpaint_biharmonic(np.nan_to_num(data), mask),
    lambda data, mask: interpolate_replace_nans(data, Gaussian2DKernel(1), boundary="extend"),
)


def sky_ratio(truth):
    mask = pixels.holes(truth.shape, "scatter", 0) | pixels.holes(truth.shape, "tracks", 0)
    sky, data = mask & pixels.regions(truth)["sky"], np.where(mask, np.nan, truth)
    ours, *theirs = (
        np.nanmean(np.abs(repair(data, mask) - truth)[sky])
        for repair in (astrofix_ccd.fix_pixels, *PEERS)
    )
    return ours / min(theirs)


def report():
    print(f"{'':36}" + "".join(f"{name:>10}" for name in RESAMPLINGS))
    rows = []
    for name, data in pixels.shared_frames():
        data = np.where(np.isfinite(data), data, np.nanmedian(data))[:400, :400]
        rows.append([sky_ratio(resample(data)) for resample in RESAMPLINGS.values()])
        print(f"{name:36}" + "".join(f"{ratio:10.2f}" for ratio in rows[-1]), flush=True)
    summary = {"mean": np.exp(np.log(rows).mean()), "worst": np.max(rows)}
    print("; ".join(f"{label} {value:.3f}" for label, value in summary.items()))
    return summary


if __name__ == "__main__":
    report()
