"""Frames of every kind that the finder must leave alone, in units of their sky's noise."""

import numpy as np
from scipy import fft, ndimage, signal

SIDE, FINE = 160, 3  # pixels, and samples in each
N = SIDE * FINE
Y, X = np.ogrid[:N, :N]


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def point_spread(rng, fwhm):
    """Return a Moffat profile that may be elongated, trailed, lopsided, ringed or spiked."""
    y, x = (np.mgrid[-45:46, -45:46] + rng.rand(2, 1, 1)) / FINE
    angle = rng.rand() * np.pi
    u, v = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    beta, long = log_uniform(rng, 1.8, 20), 1 + rng.exponential(rng.choice([0.1, 0.1, 0.6]))
    alpha = fwhm / 2 / np.sqrt(2 ** (1 / beta) - 1)
    if rng.rand() < 0.1:
        u = np.maximum(np.abs(u) - rng.uniform(0.5, 6), 0)
    r = np.hypot(u / long, v)
    psf = (1 + (r / alpha) ** 2) ** -beta
    if rng.rand() < 0.3:
        shift = rng.randn(2) * fwhm * FINE * 0.6
        psf += rng.rand() * 0.4 * ndimage.shift(psf, shift, order=1)
    if rng.rand() < 0.25:
        lumps = 1 + rng.rand() * np.cos(rng.randint(1, 7) * np.arctan2(u, v))
        ring = np.exp(-(((r - rng.uniform(1.3, 2.2) * fwhm) / (0.4 * fwhm)) ** 2))
        psf += log_uniform(rng, 0.01, 0.15) * ring * lumps
    if rng.rand() < 0.2:
        spikes = np.exp(-((np.minimum(np.abs(u), np.abs(v)) / (0.6 * fwhm)) ** 2))
        psf += log_uniform(rng, 0.003, 0.05) * spikes / (1 + (r / fwhm) ** 2)
    if rng.rand() < 0.04:
        psf = np.exp(-(((r - rng.uniform(1, 6)) / (0.7 * max(fwhm, 1.5))) ** 2))
    return psf * np.clip(15 - np.hypot(x, y), 0, 4) / psf.max() / 4


def sources(rng, fwhm):
    """Return the sky before blurring, scaled so that a point's value becomes its peak."""
    sky, kind, across = np.zeros((N, N), np.float32), rng.rand(), fwhm * FINE
    count = int(log_uniform(rng, 20, 3000) / max(fwhm / 2, 1) ** 2) + 5
    peaks = np.minimum(2 * rng.rand(count) ** -rng.uniform(1, 2.5), 3e4 * rng.rand(count))
    if 0.04 < kind < 0.75:
        places = rng.randint(N, size=(2, count))
        np.add.at(sky, tuple(places), peaks)
        # A close pair looks more like a track than anything else in the sky does.
        paired = rng.rand(count) < rng.choice([0.03, 0.3])
        beside = places[:, paired] + np.rint(1.3 * across * rng.randn(2, paired.sum())).astype(int)
        np.add.at(sky, tuple(beside % N), peaks[paired] * log_uniform(rng, 0.1, 1, paired.sum()))
    if 0.45 < kind < 0.68:  # galaxies and nebulae
        frequency = np.hypot(fft.fftfreq(N)[:, None], fft.rfftfreq(N)) + 0.004
        cloud = fft.irfft2(fft.rfft2(rng.randn(N, N)) * frequency ** -rng.uniform(1.2, 2.2))
        sky += (
            log_uniform(rng, 1, 100)
            * np.exp(cloud / cloud.std() * rng.uniform(0.5, 1.6))
            / across**2
        )
        for _ in range(rng.randint(8)):
            r = np.hypot(Y - rng.rand() * N, (X - rng.rand() * N) * rng.uniform(0.4, 1))
            sky += log_uniform(rng, 10, 3000) * np.exp(-r / log_uniform(rng, 1.5, 30)) / across**2
    if 0.68 < kind < 0.95:  # spectra: lines and traces, cut by slits
        tilt = rng.randn(2) * rng.choice([0.003, 0.05, 0.3]) + [0, 1e-3]
        along = (X + tilt[0] * Y + rng.randn() * 1e-4 * Y**2).astype(int) % N
        slit = (Y + tilt[1] * X).astype(int) % N
        lines = np.where(rng.rand(N) < log_uniform(rng, 0.01, 0.1), log_uniform(rng, 2, 3000, N), 0)
        period = rng.randint(15, 500)
        lit = np.arange(N) % period < rng.uniform(0.2, 0.95) * period
        lines = ndimage.uniform_filter1d(lines, rng.choice([1, 1, 4, 10, 18])) * rng.rand() ** 2
        continuum = log_uniform(rng, 0.1, 300) / across
        sky += (lines[along] + continuum) * lit[slit] / across
        traces = np.where(
            rng.rand(N) < log_uniform(rng, 0.002, 0.04), log_uniform(rng, 3, 2000, N), 0
        )
        sky += traces[slit] * (1 - 0.8 * (lines[along] > 30)) / across
    if kind > 0.95:  # the short spectra of lenslets or fibres
        pitch, length = rng.uniform(10, 30, 2), rng.uniform(0, 0.9)
        u, v = X + 0.3 * rng.randn() * Y, Y + 0.1 * rng.randn() * X
        on = (u % pitch[0] < 1) & (
            (v + 11 * (u // pitch[0])) % (3 * pitch[1]) < 1 + 3 * length * pitch[1]
        )
        glow = np.exp(-np.hypot(Y - rng.rand() * N, X - rng.rand() * N) / rng.uniform(60, 400))
        sky += on * glow * log_uniform(rng, 10, 2000) / across
    return sky


def blur(sky, psf):
    fine = fft.irfft2(fft.rfft2(sky) * fft.rfft2(psf.astype(np.float32), (N, N)))
    return np.maximum(fine.reshape(SIDE, FINE, SIDE, FINE).mean(axis=(1, 3)), 0)


def bleed(image, full_well, rng):
    """Spill what a pixel cannot hold along its column."""
    image, full_well = image.copy(), full_well * (1 + 0.03 * rng.rand() * rng.randn(SIDE))
    for rows in (range(SIDE), range(SIDE - 1, -1, -1)):
        spilled = np.zeros(SIDE)
        for y in rows:
            image[y] += spilled
            spilled = np.maximum(image[y] - full_well, 0) * (0.5 if rows.step > 0 else 1)
            image[y] -= spilled
    return image


def simulate_frame(rng):
    """Return the light, the observed frame, its noise, and whether it is a mosaic."""
    fwhm = log_uniform(rng, *[(0.45, 1.2), (1, 2.2), (1.6, 7)][rng.choice(3, p=[0.12, 0.38, 0.5])])
    sky, mosaic = sources(rng, fwhm), rng.rand() < 0.12
    light = blur(sky, point_spread(rng, fwhm))
    if mosaic:  # each source has its own colour, and each colour its own focus
        for y, x in ((0, 0), (1, 1)):
            tint = np.exp(ndimage.zoom(rng.randn(16, 16), N / 16, order=1) * rng.uniform(0.1, 0.6))
            width = max(fwhm * rng.uniform(0.7, 1.3), 1)
            own = blur(sky * tint, point_spread(rng, width)) * (fwhm / width) ** 2
            light[y::2, x::2] = (own * rng.uniform(0.4, 1.2))[y::2, x::2]
    if rng.rand() < 0.3:  # the edges of a detector's active area cut sources off sharply
        for _ in range(3):
            start = rng.randint(SIDE)
            light[:, start : start + rng.randint(4, 20)] = 0
    if rng.rand() < 0.15:  # a cheap camera's readout trails a tail behind each star
        fading = rng.uniform(0.5, 0.97)
        tails = signal.lfilter([0, 1 - fading], [1, -fading], light)
        light += log_uniform(rng, 0.01, 0.3) * tails
    light *= 1 + rng.choice([0, 0.005, 0.02]) * rng.randn(SIDE, SIDE)
    noise = np.sqrt(1 + log_uniform(rng, 0.008, 0.4) * light)
    grain = rng.randn(SIDE, SIDE)
    if rng.rand() < 0.12:  # resampled
        grain = ndimage.gaussian_filter(grain, rng.uniform(0.4, 0.8))
    image = light + noise * grain / grain.std()
    if rng.rand() < 0.05:  # sharpened, or resampled with a kernel that rings
        image += rng.uniform(0.1, 0.8) * (image - ndimage.uniform_filter(image, 3))
    if rng.rand() < 0.3:
        full = max(np.quantile(light, 1 - log_uniform(rng, 3e-4, 0.01)), 150)
        image = bleed(image, full, rng) if rng.rand() < 0.6 else np.minimum(image, full)
    if rng.rand() < 0.15:  # stripes
        image += rng.randn(SIDE) * rng.rand() + (rng.rand(SIDE) < 0.01) * log_uniform(rng, 2, 60)
    if rng.rand() < 0.15:  # another amplifier, or an overscan
        image[: rng.randint(SIDE), : rng.randint(2 * SIDE)] += rng.choice([-1, 1]) * log_uniform(
            rng, 2, 300
        )
    if rng.rand() < 0.1:
        step = rng.uniform(0.3, 1.5)
        image = np.rint(image / step) * step
    return light, image, noise, mosaic
