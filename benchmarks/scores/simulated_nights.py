"""Simulated nights whose truth is known: one field, exposed again and again."""

import numpy as np
import stars

SIZE = 384


def draw(y, x, flux, fwhm, beta=3.5):
    """Return a noiseless frame with stars at any places. Those beyond the edge are left out."""
    radius = max(11, int(4 * fwhm))
    frame = np.full((SIZE + 2 * radius,) * 2, stars.SKY)
    inside = (np.minimum(y, x) > -0.5) & (np.maximum(y, x) < SIZE - 0.5)
    y, x, flux = y[inside], x[inside], flux[inside]
    top, left = np.rint(y).astype(int), np.rint(x).astype(int)
    for j, i, stamp in zip(
        top,
        left,
        stars.psf(fwhm, y - top, x - left, radius, beta) * flux[:, None, None],
        strict=True,
    ):
        frame[j : j + 2 * radius + 1, i : i + 2 * radius + 1] += stamp
    return frame[radius:-radius, radius:-radius]


def flux_of(snr, fwhm):
    stamp = stars.psf(fwhm, np.zeros(1), np.zeros(1), 11)
    return np.asarray(snr) * stars.SKY**0.5 / np.sqrt((stamp**2).sum())


def field(rng, fwhm):
    """Return (y, x, flux) of stars on a loose grid that runs past the frame's edges."""
    y, x = np.mgrid[-60 : SIZE + 60 : 20, -60 : SIZE + 60 : 20].reshape(2, -1)
    y, x = y + rng.uniform(-3, 3, y.size), x + rng.uniform(-3, 3, x.size)
    return y, x, flux_of(10 ** rng.uniform(0.7, 2.7, y.size), fwhm)


def moved(y, x, shift, degrees):
    turned = (x - SIZE / 2 + 1j * (y - SIZE / 2)) * np.exp(1j * np.radians(degrees))
    return turned.imag + SIZE / 2 + shift[0], turned.real + SIZE / 2 + shift[1]


def exposures(rng, sky, fwhm, count, dither, turn=0.0, flip=False):
    """Return further exposures, each with its own pointing, seeing, clouds and sky level."""
    y, x, flux = sky
    frames = []
    for n in range(count):
        degrees = rng.uniform(-turn, turn) + (180 if flip and n % 2 else 0)
        places = moved(y, x, rng.uniform(-dither, dither, 2), degrees)
        light = draw(*places, flux * rng.uniform(0.7, 1.1), fwhm * rng.uniform(0.88, 1.2))
        frames.append(rng.poisson(light + rng.uniform(-50, 150)).astype(float))
    return frames


def night(fwhm, seed, count=5, dither=12, turn=0.0, flip=False):
    """Return the exposures of a steady field. The first is the one to repair."""
    rng = np.random.RandomState(seed)
    sky = field(rng, fwhm)
    return [
        rng.poisson(draw(*sky, fwhm)).astype(float),
        *exposures(rng, sky, fwhm, count, dither, turn, flip),
    ]


def time_series(fwhm, seed, count=16):
    """Return a drifting night with things that change, as {name: array}.

    `clean` holds the exposures of a perfect detector, and `mask` the defects to add. `kind` names
    each source. `y`, `x`, `flux` and `event`, which marks a source that differs from usual, have a
    row for each exposure.
    """
    rng = np.random.RandomState(seed)
    y, x, flux = field(rng, fwhm)
    kind = rng.choice(
        ["steady", "variable", "flare", "transient", "mover"], y.size, p=[0.6, 0.1, 0.1, 0.1, 0.1]
    )
    time, peak = np.arange(count)[:, None], rng.randint(count, size=y.size)
    flux = np.where(
        np.isin(kind, ["steady", "variable"]), flux, np.maximum(flux, flux_of(25, fwhm))
    )
    flux = flux * np.where(kind == "variable", 1 + 0.4 * np.sin(0.7 * (time - peak)), 1)
    flux *= np.where((kind == "flare") & (time == peak), 3, 1) * np.where(
        (kind == "transient") & (time != peak), 0, 1
    )
    flux *= rng.uniform(0.8, 1.05, (count, 1))
    # A circle keeps a moving source off its neighbours.
    orbit = np.where(kind == "mover", 4 * np.exp(1j * (time + peak)), 0)
    y = y + orbit.imag + 0.35 * time + rng.normal(0, 0.4, (count, 1))
    x = x + orbit.real + 0.9 * time + rng.normal(0, 0.4, (count, 1))
    clean = np.array(
        [
            rng.poisson(draw(*row, fwhm * rng.uniform(0.9, 1.2)))
            for row in zip(y, x, flux, strict=True)
        ],
        float,
    )
    mask = rng.random_sample((SIZE, SIZE)) < 0.004
    for n, column in enumerate(range(25, SIZE - 20, 43)):
        mask[:, column : column + 1 + n % 2] = True
    event = np.where(np.isin(kind, ["flare", "transient"]), time == peak, kind != "steady")
    return {
        "clean": clean,
        "mask": mask,
        "y": y,
        "x": x,
        "flux": flux,
        "kind": kind,
        "event": event,
    }
