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


def test_it_can_find_hits_too(frame):
    from banzai.context import Context

    frame.data[2, 60] += 9000
    BadPixelRepair(Context({"ASTROFIX_CCD_FIND_HITS": True})).run([frame])
    assert frame.data[2, 60] < 200
    assert_array_equal(frame.mask, BITS)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.filterwarnings("ignore::RuntimeWarning:banzai")
@pytest.mark.parametrize("mosaic", [True, False])
def test_among_banzais_own_stages(outside_data, tmp_path, mosaic):
    """These are the stages that need no database or network, in BANZAI's order."""
    pytest.importorskip("banzai.gain")
    from banzai import dbs, lco, settings
    from banzai.context import Context
    from banzai.utils.import_utils import import_attribute

    class Factory(lco.LCOFrameFactory):
        @staticmethod
        def get_instrument_from_header(header, db_address):
            return dbs.Instrument(
                site="lsc", camera="fa05", name="fa05", type="1m0-SciCam-Sinistro"
            )

    options = {"fpack": True, "db_address": None, "ignore_schedulability": True}
    context = Context(options | {k: v for k, v in vars(settings).items() if k.isupper()})
    frame = Factory().open(
        {"path": str(outside_data / "frames/lco_1m_fa05_raw_4amp.fits")}, context
    )
    for hdu in frame.ccd_hdus:  # in place of the database's mask
        hdu.mask[50:450, 100], hdu.data[50:450, 100] = 1, 20_000
    wanted = ["SaturatedPixelFlagger", "OverscanSubtractor", "CrosstalkCorrector", "GainNormalizer"]
    wanted += ["MosaicCreator", "Trimmer", "PoissonInitializer"] * mosaic
    stages = [name for name in settings.ORDERED_STAGES if name.rpartition(".")[2] in wanted]
    for name in [*stages, "astrofix_ccd.banzai.BadPixelRepair"]:
        (frame,) = import_attribute(name)(context).run([frame])
    frame.to_fits(context).writeto(tmp_path / "x.fits.fz")

    with fits.open(tmp_path / "x.fits.fz") as hdus:
        images = [n for n, hdu in enumerate(hdus) if hdu.name == "SCI"]
    written = [read_ccd(tmp_path / "x.fits.fz", number) for number in images]
    assert [ccd.flags.sum() for ccd in written] == ([1600] if mosaic else [400] * 4)
    for ccd in written:
        fills, sigma = ccd.data[ccd.flags > 0], ccd.uncertainty.array[ccd.flags > 0]
        assert not ccd.mask[ccd.flags > 0].any()
        assert abs(np.median(fills) - np.median(ccd.data)) < np.median(sigma)
