"""Seeded frames and files for the tests."""

from types import SimpleNamespace

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from scipy import special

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


def star_grid(fwhm, snr=(8, 400), spacing=20, side=512, seed=0):
    """Moffat stars in electrons, each near a point of a grid, with an even spread of log SNR."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[10 : side - 9 : spacing, 10 : side - 9 : spacing].reshape(2, -1)
    snr = np.exp(rng.uniform(*np.log(snr), len(y)))
    area = 2.6 * fwhm**2 + 1
    flux = snr**2 / 2 + snr * np.sqrt(snr**2 / 4 + area * SKY)
    light, fine = np.full((side, side), SKY), (np.arange(57) - 28) / 3
    for y0, x0, total in zip(y, x, flux, strict=True):
        dy, dx = fine + rng.uniform(-0.5, 0.5, (2, 1))
        star = (1 + np.add.outer(dy**2, dx**2) / (1.07 * fwhm) ** 2) ** -3.5
        star = star.reshape(19, 3, 19, 3).sum(axis=(1, 3))
        light[y0 - 9 : y0 + 10, x0 - 9 : x0 + 10] += total * star / star.sum()
    image = rng.poisson(light).astype(float)
    return SimpleNamespace(image=image, light=light, y=y, x=x, flux=flux, snr=snr)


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


def observe(light, seed=0):
    """Return an exposure of this many electrons, with a read noise of 5."""
    rng = np.random.default_rng(seed)
    return rng.poisson(light) + rng.normal(0, 5, np.shape(light))


def gaussian_stars(fwhm, count=40, side=160, flux=(1e3, 1e5), seed=0):
    """Return the light of stars that are integrated over pixels, and the pixels of their peaks."""
    rng, light = np.random.default_rng(seed), np.zeros((side, side))
    places = rng.uniform(6, side - 6, (count, 2))
    for place, total in zip(places, np.exp(rng.uniform(*np.log(flux), count)), strict=True):
        edges = special.ndtr((np.arange(side + 1) - 0.5 - place[:, None]) * 2.355 / fwhm)
        light += total * np.outer(*np.diff(edges))
    return light, tuple(np.rint(places).astype(int).T)


def straight_hits(shape, count, seed=0):
    """Return the charge of tracks up to eight pixels long, drawn apart from the finder's own."""
    rng, charge = np.random.default_rng(seed), np.zeros(shape)
    for _ in range(count):
        angle, steps = rng.uniform(0, np.pi), np.arange(0, rng.uniform(0.1, 8), 0.5)
        y, x = (rng.random(2) * shape)[:, None] + np.outer([np.sin(angle), np.cos(angle)], steps)
        where = y.astype(int) % shape[0], x.astype(int) % shape[1]
        np.add.at(charge, where, rng.uniform(300, 3000) * rng.uniform(0.6, 1.4, len(steps)))
    return charge


def extension(name, data, **cards):
    return fits.ImageHDU(data, fits.Header(cards), name=name)
