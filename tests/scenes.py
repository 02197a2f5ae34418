"""Seeded frames and files for the tests."""

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

SKY, NOISE = 100.0, 5.0


def stars(shape=(64, 64), count=5, sigma=1.5, seed=0, noise=NOISE):
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape)
    image = np.full(shape, SKY)
    for y0, x0 in rng.random((count, 2)) * shape:
        image += 10 ** rng.uniform(2.3, 3.7) * np.exp(
            -((y - y0) ** 2 + (x - x0) ** 2) / 2 / sigma**2
        )
    return image + noise * rng.standard_normal(shape)


def sky(shape=(64, 64), seed=0):
    return stars(shape, count=0, seed=seed)


def scattered(shape=(64, 64), fraction=0.02, seed=1):
    return np.random.default_rng(seed).random(shape) < fraction


def box(shape, where):
    mask = np.zeros(shape, bool)
    mask[where] = True
    return mask


def field(**options):
    return CCDData(stars(), unit="adu", **{"mask": scattered()} | options)


def write(path, *hdus, **options):
    """Write extensions after an empty primary, unless the first is a primary or an array."""
    hdus = [fits.PrimaryHDU(h) if isinstance(h, np.ndarray) else h for h in hdus]
    if not isinstance(hdus[0], fits.PrimaryHDU):
        hdus.insert(0, fits.PrimaryHDU())
    path.parent.mkdir(exist_ok=True, parents=True)
    fits.HDUList(hdus).writeto(path, **options)
    return path


def primary(**cards):
    return fits.PrimaryHDU(header=fits.Header(cards))


def hdu_bytes(path):
    """Return the bytes of each HDU, unpacked if the file is gzipped."""
    import gzip

    raw = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    with fits.open(path, disable_image_compression=True) as hdus:
        spans = [hdu.fileinfo() for hdu in hdus]
    return [raw[span["hdrLoc"] : span["datLoc"] + span["datSpan"]] for span in spans]
