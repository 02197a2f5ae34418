"""The stage, on frames of the real lco-banzai."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal
from scenes import scattered, stars

from astrofix_ccd import read_ccd
from astrofix_ccd.banzai import BadPixelRepair

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
BITS = (scattered() + 8 * scattered(seed=2) + 2 * scattered(seed=3)).astype("u1")
REPAIRED = (BITS > 0) & (BITS & 2 == 0)


@pytest.fixture
def frame():
    pytest.importorskip("banzai")
    from banzai.data import CCDData
    from banzai.lco import LCOObservationFrame

    data = np.where(BITS, 60000, stars()).astype("f4")
    hdu = CCDData(
        data, fits.Header({"ORIGIN": "LCOGT"}), BITS.copy(), "SCI", np.full((64, 64), 5, "f4")
    )
    return LCOObservationFrame([hdu], "x.fits")


def test_it_repairs_and_leaves_the_mask(frame, tmp_path):
    from banzai import settings
    from banzai.context import Context
    from banzai.utils.import_utils import import_attribute

    context = Context({"fpack": True} | {k: v for k, v in vars(settings).items() if k.isupper()})
    assert import_attribute("astrofix_ccd.banzai.BadPixelRepair")(context).run([frame]) == [frame]
    assert np.median(np.abs(frame.data - stars())[REPAIRED]) < 8
    assert (frame.data[BITS & 2 > 0] == 60000).all()
    assert_array_equal(frame.mask, BITS)
    assert (frame.uncertainty[~REPAIRED] == 5).all()
    assert frame.uncertainty[REPAIRED].max() > 6
    frame.to_fits(context).writeto(tmp_path / "x.fits.fz")
    written = read_ccd(tmp_path / "x.fits.fz")
    assert_array_equal(written.flags, REPAIRED)
    assert_array_equal(written.mask, BITS & 2 > 0)


def test_a_failure_passes_the_frame_on(frame, caplog):
    from banzai.context import Context

    assert BadPixelRepair(Context({"ASTROFIX_CCD_MODEL": "no-such-model"})).run([frame]) == [frame]
    assert (frame.data[REPAIRED] == 60000).all()
    assert "x.fits goes on unrepaired" in caplog.text
