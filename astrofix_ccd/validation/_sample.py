"""A real image with simulated hits, for the demo and the manual."""

from pathlib import Path
from typing import NamedTuple

import astropy
import numpy as np
from scipy import ndimage

from .._files.read import read_ccd
from .._models.finding import tracks
from .._models.frame import Frame
from ._simulate import star_field

# Test data rather than public API, so a release of astropy may lack it.
SAMPLE = Path(astropy.__file__).parent / "io/fits/hdu/compressed/tests/data/m13.fits"


class AddedHits(NamedTuple):
    charge: np.ndarray
    n_hits: int
    stars: np.ndarray  # (y, x) of those that were struck


def sample_image() -> tuple[str, np.ndarray]:
    """Return a title and the pixels."""
    if SAMPLE.is_file():
        return "M13, from astropy's sample data", read_ccd(SAMPLE).data.astype(float)
    return "A simulated star field", star_field(300, 400, 1.3, np.random.default_rng(0))


def find_stars(image: np.ndarray) -> np.ndarray:
    """Return (y, x) of the peaks that stand well above what lies round them."""
    (sky, sigma), heights = Frame(image).level, image - ndimage.median_filter(image, 11)
    peaks = (image == ndimage.maximum_filter(image, 9)) & (heights > 0.5 * (image - sky))
    return np.argwhere(np.pad((peaks & (heights > 20 * sigma))[5:-5, 5:-5], 5))


def add_hits(
    image: np.ndarray, seed: int = 0, n_on_stars: int = 40, n_on_sky: int = 80
) -> AddedHits:
    rng, (sky, sigma) = np.random.RandomState(seed), Frame(image).level
    stars = rng.permutation(find_stars(image))[:n_on_stars]
    places = [
        *stars + rng.randint(-1, 2, stars.shape),
        *rng.randint(image.shape, size=(n_on_sky, 2)),
    ]
    side, half = tracks.SIDE, tracks.SIDE // 2
    charge = np.pad(np.zeros_like(image), half)
    for hit, (y, x) in zip(tracks.simulate_hits(len(places), rng), places, strict=True):
        beneath = image[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2].max() - sky
        charge[y : y + side, x : x + side] += hit * rng.uniform(2, 6) * (beneath + 100 * sigma)
    return AddedHits(charge[half:-half, half:-half], len(places), stars)
