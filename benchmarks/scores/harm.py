"""Frames with no hits to speak of: every peak that finding and repair dim there is harm.

python benchmarks/scores/harm.py
"""

import warnings

import numpy as np
import stars
from pixels import load
from places import needed
from scipy import ndimage

import astrofix_ccd


def binned(image, factor):
    rows, columns = (n // factor for n in image.shape)
    return (
        image[: rows * factor, : columns * factor]
        .reshape(rows, factor, columns, factor)
        .mean((1, 3))
    )


def peaks_erased(image):
    """Return the fraction of peaks over 10 sigma that lose 30% of their height, and the count."""
    excess = image - ndimage.median_filter(image, 9)
    peaks = (excess == ndimage.maximum_filter(excess, 5)) & (
        excess > 15 * np.median(np.abs(excess))
    )
    lost = image - astrofix_ccd.fix_pixels(image, astrofix_ccd.find_bad_pixels(image))
    return np.mean((lost > 0.3 * excess)[peaks]), np.count_nonzero(peaks)


def field(fwhm, seed):
    """Stars, a third of them in close pairs, among galaxies that are brighter and broader."""
    rng = np.random.RandomState(seed)
    y, x = rng.randint(8, 592, (2, 700))
    y, x = (np.append(a, a[:350] + rng.randint(-3, 4, 350)) for a in (y, x))
    light = stars.render(
        (600, 600), y, x, np.minimum(3 * stars.field_snr(rng, len(y)), 500), fwhm, rng
    )[0]
    galaxies = np.zeros(light.shape)
    galaxies[tuple(rng.randint(600, size=(2, 40)))] = 10 ** rng.uniform(4.5, 6.5, 40)
    return rng.poisson(
        light + ndimage.gaussian_filter(galaxies, 3) + ndimage.gaussian_filter(galaxies, 9)
    ).astype(float)


def report(images):
    """Try each (name, image) as it is, and binned. Return the worst fraction erased."""
    worst = 0
    for name, image in images:
        image = np.where(np.isfinite(image), image, np.nanmedian(image))
        cells = {
            factor: peaks_erased(binned(image, factor))
            for factor in (1, 2, 3)
            if min(image.shape) >= 128 * factor
        }
        print(
            f"{name:34}"
            + "".join(f"   {k}x{k}: {share:6.1%} of {n:<5}" for k, (share, n) in cells.items()),
            flush=True,
        )
        worst = max(worst, *(share for share, n in cells.values() if n >= 50), 0)
    print(f"worst {worst:.3f}")
    return worst


def shared_images():
    for name in "ngc1316.fits", "spitzer_irac.fits":
        yield name, load(needed(f"frames/{name}"), {"hdu": 0})
    for seed, fwhm in enumerate((1.5, 2.2, 3.2)):
        yield f"simulated, FWHM {fwhm}", field(fwhm, seed)


if __name__ == "__main__":
    warnings.simplefilter("ignore", astrofix_ccd.RepairWarning)
    report(shared_images())
