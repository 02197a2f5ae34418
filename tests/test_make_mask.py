"""make_mask and ``astrofix-ccd mask``."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from numpy.testing import assert_array_equal
from scenes import box, extension, gaussian_stars, observe, scattered, straight_hits, write

from astrofix_ccd import make_mask, read_ccd, read_mask
from astrofix_ccd._cli import main
from astrofix_ccd.validation._sample_night import DEAD_COLUMN, HOT_PIXEL, exposures

SHAPE = (160, 160)
Y, X = np.indices(SHAPE)
HOT, DEAD = scattered(SHAPE, 0.002), scattered(SHAPE, 0.001, seed=2)
COLUMN, ROW = box(SHAPE, np.s_[70:, 33]), box(SHAPE, np.s_[120])
GLOW = 400 * np.exp(-np.hypot(Y, X) / 15)
DUST = 1 - 0.15 * np.exp(-((np.hypot(Y - 60, X - 100) - 18) ** 2) / 18)
VIGNETTING = 1 - 0.6 * (np.hypot(Y - 80, X - 80) / 113) ** 2


def frame(kind, seed, light=0.0, hits=8):
    charge = light * DUST * VIGNETTING * ~DEAD + (kind != "flat") * (GLOW + 900 * HOT)
    data = observe(charge + straight_hits(SHAPE, hits, seed), seed) + 1000 + 150 * (COLUMN | ROW)
    return CCDData(data, unit="adu", meta={"IMAGETYP": kind})


def assert_close_to(mask, expected, share=0.97):
    assert mask[expected].mean() >= share
    assert np.count_nonzero(mask & ~expected) <= 3


@pytest.mark.parametrize("headers", [True, False])
def test_darks_and_flats(headers):
    frames = [frame("dark", n) for n in range(3)] + [frame("flat", n, 2e4) for n in (3, 4)]
    mask = make_mask(one if headers else one.data for one in frames)
    assert_close_to(mask, HOT | DEAD | COLUMN | ROW)
    assert mask[DEAD].all()


def test_one_dark():
    assert_close_to(make_mask(frame("dark", 0, hits=0)), HOT | COLUMN | ROW)


@pytest.mark.parametrize("drift", [0, 3])
def test_lights_alone(drift):
    stars = gaussian_stars(2.2)[0]
    mask = make_mask([frame("light", n, 500 + np.roll(stars, drift * n, 1)) for n in range(4)])
    assert_close_to(mask, HOT | DEAD | COLUMN | ROW, 0.95)


def test_a_flickering_pixel_but_not_a_hit():
    darks = [frame("dark", n, hits=0) for n in range(8)]
    for dark in darks[::3]:
        dark.data[90, 90] += 400
    darks[1].data[95, 95] += 4000
    assert make_mask(darks)[[90, 95], [90, 95]].tolist() == [True, False]


def test_the_command_serves_several_amplifiers(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for n in range(3):
        data = frame("dark", n).data
        write(
            tmp_path / f"darks/{n}.fits",
            *(extension("SCI", d, IMAGETYP="dark") for d in (data, data[::-1])),
        )
    assert main(["mask", "darks", "-o", "bpm.fits"]) == 0
    kinds, header = fits.getdata("bpm.fits", 1, header=True)
    assert [header[f"BIT{n}"] for n in range(5)] == ["HOT", "DEAD", "FLICKERING", "COLUMN", "ROW"]
    assert [np.median(kinds[part]) for part in (HOT, COLUMN, ROW)] == [1, 8, 16]
    assert f"{np.count_nonzero(kinds == 1)} hot, 0 dead" in capsys.readouterr().out
    assert_array_equal(read_mask("bpm.fits"), make_mask("darks")[0])
    assert main(["fix", "darks/0.fits", "-o", "one.fits", "--mask", "bpm.fits", "--hdu", "2"]) == 0
    assert_array_equal(read_ccd("one.fits", 2).flags, read_mask("bpm.fits", hdu=2))
    assert main(["mask", "darks", "-o", "darks/0.fits", "--overwrite"]) == 1
    assert "one of the frames" in capsys.readouterr().err


def test_frames_of_other_shapes_are_named(tmp_path):
    write(tmp_path / "full.fits", frame("dark", 0).data)
    write(tmp_path / "half.fits", frame("dark", 0).data[:80])
    with pytest.raises(ValueError, match=r"half.fits has shape \(80, 160\), but .*full.fits has"):
        make_mask(tmp_path)
    with pytest.raises(ValueError, match="holds no image"):
        make_mask([])


def test_stars_that_drift_leave_no_hot_pixels():
    mask = make_mask([data for name, data in exposures(9) if "light" in name])
    assert mask[:, DEAD_COLUMN].all()
    mask[:, DEAD_COLUMN] = False
    assert np.argwhere(mask).tolist() == [list(HOT_PIXEL)]
