"""cosmicray_gpr, with the real L.A.Cosmic."""

import numpy as np
import pytest
from astropy import units
from astropy.nddata import CCDData, StdDevUncertainty
from ccdproc import cosmicray_lacosmic
from numpy.testing import assert_array_equal
from scenes import write
from scipy import ndimage

from astrofix_ccd import cosmicray_gpr, fix_file, fix_pixels, read_ccd
from astrofix_ccd.validation._simulate import star_field

TRUTH = star_field(256, 90, 1.5, np.random.default_rng(0))
HITS = np.roll((ndimage.maximum_filter(TRUTH, 15) == TRUTH) & (TRUTH > 1500), 1, axis=1)
HITS[:4] = HITS[-4:] = HITS[:, :4] = HITS[:, -4:] = False


@pytest.fixture
def ccd():
    return CCDData(
        TRUTH + HITS * (3 * TRUTH + 3000), unit="adu", uncertainty=StdDevUncertainty(np.sqrt(TRUTH))
    )


def test_hits_on_stars(ccd, tmp_path):
    theirs, ours = cosmicray_lacosmic(ccd), cosmicray_gpr(ccd)
    errors = [np.median(np.abs(np.asarray(result.data) - TRUTH)[HITS]) for result in (ours, theirs)]
    assert errors[0] < errors[1] / 10
    assert ours.flags[HITS & theirs.mask].all()
    assert ours.flags[~HITS].sum() < theirs.mask[~HITS].sum() / 3
    assert_array_equal(ours.data[ours.flags == 0], ccd.data[ours.flags == 0])
    assert ours.unit == units.adu
    ours.copy().write(tmp_path / "a.fits")


def test_options_mean_what_they_do_in_ccdproc(ccd):
    options = {
        "sigclip": 3,
        "gain": 2 * units.electron / units.adu,
        "readnoise": 4 * units.electron,
    }
    ours = cosmicray_gpr(ccd, give_back=False, model="stationary", **options)
    assert_array_equal(ours.flags, cosmicray_lacosmic(ccd, **options).mask)
    with pytest.raises(TypeError, match="'sigclp' is not an option"):
        cosmicray_gpr(ccd, sigclp=3)


def test_lacosmics_output_is_taken_as_it_comes(ccd, tmp_path):
    fixed = fix_pixels(cosmicray_lacosmic(ccd))
    fixed.copy().write(tmp_path / "a.fits")
    assert fixed.uncertainty.unit == fixed.unit


def test_a_cube_with_nans(ccd):
    cube = np.array([ccd.data, TRUTH])
    cube[:, 100, 100] = np.nan
    fixed = cosmicray_gpr(cube)
    assert np.isfinite(fixed).all()
    assert np.median(np.abs(fixed[0] / TRUTH - 1)[HITS]) < 0.05


@pytest.mark.parametrize("scale", [1, 1e-3, 1e-20])
def test_files_need_no_gain(ccd, tmp_path, scale):
    fix_file(write(tmp_path / "a.fits", ccd.data * scale), tmp_path / "b.fits", cosmic_rays=True)
    flags = read_ccd(tmp_path / "b.fits").flags
    assert flags[HITS].mean() > 0.9
    assert flags[~HITS].sum() < 2 * HITS.sum()
