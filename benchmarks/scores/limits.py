"""Remake the photometry score's yardstick, which stored/photometry_peers.json calls "limit".

    python benchmarks/scores/limits.py

It is no strict bound: it takes each star to be alone, and its prior is the field's star counts,
while the damaged stars have five chosen brightnesses.
"""

import json

import numpy as np
import photometry
import stars

RADIUS = 7  # of the stamp that is fitted


def limit(spec):
    """Return a repair by the posterior mean, which is told the PSF, the noise and the counts."""
    fwhm, beta, _ = spec
    step = 0.125 if fwhm < 3 else 0.25
    dy, dx = np.mgrid[-2:2.01:step, -2:2.01:step].reshape(2, -1)
    psfs = stars.psf(fwhm, dy, dx, RADIUS, beta).reshape(len(dy), -1)  # one for each position
    unit = (stars.SKY / (psfs**2).sum(1).mean()) ** 0.5  # the flux of SNR 1
    places = photometry.simulate(*spec)[2][:2]

    def fill(stamp, good):
        excess = np.nan_to_num(stamp - stars.SKY)
        weights = good / (stars.SKY + excess * (excess > 100))
        precision = ((psfs * psfs) @ weights)[:, None]
        match = (psfs @ (weights * excess))[:, None]
        # Thirteen fluxes at each position, within three sigma of the best
        flux = np.maximum(match / precision + precision**-0.5 * np.linspace(-3, 3, 13), 1e-3)
        prior = np.where(flux > unit, 0.625 * 3**0.625 * (flux / unit) ** -1.625 / unit, 1e-300)
        log_odds = flux * match - 0.5 * flux**2 * precision
        log_odds += np.log(prior * 0.5 * precision**-0.5 * step**2 / 24**2)
        top = max(log_odds.max(), 0)  # 0 is that of empty sky
        odds = np.exp(log_odds - top)
        return stars.SKY + (odds * flux).sum(1) / (odds.sum() + np.exp(-top)) @ psfs

    def repair(data, mask):
        result = data.copy()
        for y, x in zip(*places, strict=True):
            box = np.s_[y - RADIUS : y + RADIUS + 1, x - RADIUS : x + RADIUS + 1]
            filled = fill(data[box].ravel(), ~mask[box].ravel())
            result[box][mask[box]] = filled[mask[box].ravel()]
        return result, np.ones_like(result)

    return repair


if __name__ == "__main__":
    for name, spec in photometry.SIMULATED.items():
        figures = photometry.measure_simulated(spec, limit(spec))[0]
        print(name, json.dumps({key: np.round(v, 5).tolist() for key, v in figures.items()}))
