"""The manual's examples run in a folder that holds a small simulated night."""

import numpy as np
import pytest
from astropy.io import fits


@pytest.fixture(autouse=True)
def night(tmp_path, monkeypatch):
    from astrofix_ccd.validation._simulate import star_field

    monkeypatch.chdir(tmp_path)
    (tmp_path / "night").mkdir()
    (tmp_path / "badpix.txt").write_text("# x1 x2 y1 y2\n40 40 1 128\n")
    rng = np.random.default_rng(0)
    stars = star_field(128, 40, 1.5, rng)
    frames = {"bias": 0 * stars, "flat": 0 * stars + 20_000, "light1": stars, "light2": stars}
    for name, signal in frames.items():
        header = fits.Header({"IMAGETYP": name.rstrip("12"), "BUNIT": "adu"})
        data = (rng.poisson(signal) + rng.normal(1000, 5, signal.shape)).astype(np.float32)
        data[64, 64] += 30_000 * (name == "light1")
        fits.writeto(tmp_path / "night" / f"{name}.fits", data, header)
