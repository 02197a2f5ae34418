"""Have a release write a sample of each stored format. Usage: python -P write_samples.py FOLDER

Run it with that release installed. The samples stand for users' files, so never rewrite them.
"""

import sys
from pathlib import Path

import numpy as np
from astropy.io import fits

from astrofix_ccd import AdaptiveModel, StationaryModel, fix_file, fix_pixels


def star_field(side, rng):
    y, x = np.indices((side, side))
    light = np.full((side, side), 200.0)
    for y0, x0 in rng.uniform(0, side, (side**2 // 300, 2)):
        light += 10 ** rng.uniform(1.5, 4) * np.exp(-((y - y0) ** 2 + (x - x0) ** 2) / 2 / 1.3**2)
    return rng.poisson(light).astype(np.int16)


def write_models(folder, rng):
    """Write each kind of model, and a scene with what each one fills in."""
    models = {
        "plain.json": StationaryModel(12.5, 1.4),
        "turned.json": StationaryModel(8, (1.1, 2.7), angle=31, width=7),
        "custom.json": StationaryModel(
            5, 2, width=5, covariance=lambda dx, dy, a, h: a**2 / (1 + (dx**2 + 2 * dy**2) / h**2)
        ),
        "adaptive.json.gz": AdaptiveModel.train(star_field(300, rng)),
    }
    truth, bad = star_field(128, rng), rng.random((128, 128)) < 0.05
    bad[:, 40] = True
    fills = {}
    for name, model in models.items():
        model.write(folder / name)
        fills[name] = fix_pixels(truth.astype(float), bad, model=model)[bad]
    np.savez_compressed(folder / "fills.npz", truth=truth, bad=bad, **fills)


def write_repairs(folder, rng):
    """Repair column 10, and then row 20 with keep_mask, in files of two images."""
    column, row = np.zeros((2, 32, 32), bool)
    column[:, 10] = row[20] = True
    for suffix, kind in ((".fits", fits.ImageHDU), (".fits.fz", fits.CompImageHDU)):
        hdus = fits.HDUList([fits.PrimaryHDU()])
        for version in (1, 2):
            mask = np.zeros((32, 32), np.uint8)
            mask[version, 3] = 1
            for name, data in (("SCI", star_field(32, rng).astype("f4")), ("MASK", mask)):
                hdus.append(kind(data, name=name))
                hdus[-1].header["EXTVER"] = version
        raw, once, twice = (folder / (name + suffix) for name in ("raw", "once", "twice"))
        hdus.writeto(raw)
        fix_file(raw, once, mask=column, uncertainty=True)
        fix_file(once, twice, mask=row, keep_mask=True, model=StationaryModel(12.5, 1.4))


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    write_models(Path(sys.argv[1]), generator)
    write_repairs(Path(sys.argv[1]), generator)
