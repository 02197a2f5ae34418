"""Write the samples of what came with model files of version 2. It takes a folder."""

import sys
from pathlib import Path

import numpy as np
from astropy.io import fits

from astrofix_ccd import AdaptiveModel, fix_file, fix_pixels
from astrofix_ccd._cli import main


def write_later_samples(folder, rng):
    from write_samples import star_field  # which lies beside this script

    model = AdaptiveModel.train(star_field(80, rng))
    model.write(folder / "adaptive.json.xz")
    with np.load(Path(__file__).parent / "fb0f0f6/fills.npz") as scene:
        fills = fix_pixels(scene["truth"].astype(float), scene["bad"], model=model)[scene["bad"]]
    np.save(folder / "fills.npy", fills.astype("f4"))

    # A hot pixel, a masked column that stays masked, and a skipped row.
    data, (rows, columns) = star_field(32, rng), np.indices((32, 32))
    data[3, 28] += 9000
    fits.writeto(folder / "left.fits", data)
    options = {"mask": columns == 10, "skip": rows == 20, "keep_mask": True, "find": True}
    fix_file(folder / "left.fits", folder / "left.fits", overwrite=True, **options)
    fits.writeto(folder / "dark.fits", rng.normal(1000, 5, (32, 32)) + 500 * (data > 9000))
    main(["mask", str(folder / "dark.fits"), "-o", str(folder / "bpm.fits")])
    (folder / "dark.fits").unlink()


if __name__ == "__main__":
    write_later_samples(Path(sys.argv[1]), np.random.default_rng(2))
