"""The examples in the manual and the docstrings run beside a small simulated night."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from .validation._simulate import star_field


@pytest.fixture(autouse=True)
def night(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    (tmp_path / "night").mkdir()
    (tmp_path / "badpix.txt").write_text("# x1 x2 y1 y2\n40 40 1 128\n")
    rng = np.random.default_rng(0)
    stars = star_field(128, 40, 1.5, rng)
    light = {"bias": 0, "dark1": 0, "dark2": 0, "flat": 20_000, "light1": stars, "light2": stars}
    for name, signal in light.items():
        kind, charge = name.rstrip("12"), np.zeros_like(stars) + signal
        charge[100, 20] += 3000 * (kind in ("dark", "light"))  # a hot pixel
        charge[64, 64:67] += 30_000 * (name == "light1")  # a hit
        data = (rng.poisson(charge) + rng.normal(1000, 5, charge.shape)).astype(np.float32)
        header = fits.Header({"IMAGETYP": kind, "BUNIT": "adu", "EXPTIME": 60 * (kind != "bias")})
        fits.writeto(tmp_path / "night" / f"{name}.fits", data, header)
