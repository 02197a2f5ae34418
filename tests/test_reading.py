"""read_ccd and read_mask."""

import gzip

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scenes import box, field, scattered, stars, write

from astrofix_ccd import RepairWarning, read_ccd, read_mask

REGIONS = "# r\xe9gions\n3 5\n\n10 12 20 7 # high to low\n"
EXPECTED = box((30, 40), np.s_[4, 2]) | box((30, 40), np.s_[6:20, 9:12])


def test_ccddatas_own_layout(tmp_path):
    ccd = field(uncertainty=VarianceUncertainty(stars()), psf=np.ones((3, 3)), wcs=WCS(naxis=2))
    ccd.wcs.wcs.ctype = "RA---TAN", "DEC--TAN"
    ccd.write(tmp_path / "a.fits")
    read = read_ccd(tmp_path / "a.fits")
    assert isinstance(read.uncertainty, VarianceUncertainty)
    assert read.wcs.wcs.compare(WCS(fits.getheader(tmp_path / "a.fits")).wcs)
    for name in ("data", "mask", "psf"):
        assert_array_equal(getattr(read, name), getattr(ccd, name))


@pytest.mark.parametrize(
    ("names", "kind"),
    [
        (["SCI", "ERR", "DQ"], StdDevUncertainty),
        (["IMAGE", "VARIANCE", "MASK"], VarianceUncertainty),
        (["FLUX", "IVAR", "BPM"], InverseVariance),
        (["CHIP{}.DATA", "CHIP{}.STAT", "CHIP{}_DQ"], VarianceUncertainty),
    ],
)
@pytest.mark.parametrize("order", ["C", "F"])
def test_each_image_gets_its_own_planes(tmp_path, names, kind, order):
    hdus = []
    for place in np.arange(6).reshape(2, 3).ravel(order):
        chip, role = divmod(int(place), 3)
        data = scattered(seed=chip).astype("u1") if role == 2 else stars(seed=place)
        hdus.append(fits.ImageHDU(data, name=names[role].format(chip)))
    ccd = read_ccd(write(tmp_path / "a.fits", *hdus), hdu=4 if order == "C" else 2)
    assert type(ccd.uncertainty) is kind
    assert_array_equal(ccd.uncertainty.array, stars(seed=4))
    assert_array_equal(ccd.mask, scattered(seed=1))


def test_a_plane_of_the_wrong_shape_is_named_and_left_out(tmp_path):
    path = write(tmp_path / "a.fits", stars(), fits.ImageHDU(np.ones((9, 9)), name="BPM"))
    with pytest.warns(RepairWarning, match=r"BPM.*\(9, 9\)"):
        assert read_ccd(path).mask is None


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("COUNTS/S", "ct/s"),
        ("e-/s", "electron/s"),
        ("MJy/sr", "MJy/sr"),
        ("Data Value", "adu"),
        ("1e-17 erg/s/cm2/Ang", "1e-17 erg/(s cm2 Angstrom)"),
    ],
)
def test_units(tmp_path, text, unit):
    path = write(tmp_path / "a.fits", fits.PrimaryHDU(stars(), fits.Header({"BUNIT": text})))
    assert read_ccd(path).unit == units.Unit(unit)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda raw: b"", "empty"),
        (lambda raw: b"<html>" * 999, "not a FITS file"),
        (lambda raw: raw[:1000], "cut short"),
        (lambda raw: raw[:9000], "cut short"),
        (lambda raw: raw[: len(raw) // 2 + 500], "cut short"),
        (lambda raw: gzip.compress(raw)[:5000], "cut short"),
        (lambda raw: raw.replace(b"        64", b"1000000000"), "cut short"),
        (lambda raw: raw.replace(b"        64", b"       -64", 1), "damaged"),
    ],
)
def test_a_broken_file_is_named_with_the_cause(tmp_path, edit, message):
    path = write(tmp_path / "a.fits", stars(), fits.ImageHDU(stars()))
    path.write_bytes(edit(path.read_bytes()))
    with pytest.raises(OSError, match=f"a.fits.*{message}"):
        read_ccd(path)


def test_a_header_that_claims_more_than_memory(tmp_path):
    path = write(tmp_path / "a.fits", fits.CompImageHDU(stars()))
    path.write_bytes(
        path.read_bytes().replace(
            b"ZNAXIS1 =                   64", b"ZNAXIS1 =         900000000000"
        )
    )
    with pytest.raises(OSError, match="GB of memory"):
        read_ccd(path)


def test_an_unknown_hdu_lists_the_images(tmp_path):
    with pytest.raises(ValueError, match=r"no image in HDU 'SCI'.*0 \(PRIMARY\)"):
        read_ccd(write(tmp_path / "a.fits", stars()), "SCI")


def test_fits_masks(tmp_path):
    quality = np.tile(np.array([0, 1, 4, 2**31], "u4"), (4, 1))
    path = write(tmp_path / "dq.fits", stars((4, 4)), fits.ImageHDU(quality, name="DQ"))
    for bits, expected in (
        (None, [0, 1, 1, 1]),
        (4, [0, 0, 1, 0]),
        ("~4", [0, 1, 0, 1]),
        ([1, 4], [0, 1, 1, 0]),
    ):
        assert_array_equal(read_mask(path, bits=bits)[0], expected)
    with pytest.raises(ValueError, match=r"\(4, 4\).*\(5, 5\)"):
        read_mask(path, (5, 5))
    noisy = scattered() + (stars(count=0) - 100) / 1000
    assert_array_equal(read_mask(write(tmp_path / "m.fz", fits.CompImageHDU(noisy))), scattered())
    assert_array_equal(read_mask(write(tmp_path / "m.fits", 0.1 * scattered())), scattered())


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"],
)
@pytest.mark.parametrize(
    ("gap", "end"), [(" ", "\n"), ("\t", "\r\n"), (",", ",,\r"), ("; ", "\r\r\n")]
)
def test_region_lists_as_editors_save_them(tmp_path, encoding, gap, end):
    (tmp_path / "m").write_bytes(REGIONS.replace(" ", gap).replace("\n", end).encode(encoding))
    assert_array_equal(read_mask(tmp_path / "m", (30, 40)), EXPECTED)


def test_region_lists_as_spreadsheets_save_them(tmp_path):
    (tmp_path / "m").write_text('sep=;\nx1;x2;y1;y2\n"3,0";"3,0";"5,0";"5,0"\n[10:12,7.0:2E+01]')
    assert_array_equal(read_mask(tmp_path / "m", (30, 40)), EXPECTED)


@pytest.mark.parametrize("line", ["1 2 3", "0 5", "1.5 2", "x 1", "-1 2", "#REF!,4,10,20"])
def test_a_bad_line_is_named(tmp_path, line):
    (tmp_path / "m").write_text(REGIONS + line, "utf-8")
    with pytest.raises(ValueError, match="line 5"):
        read_mask(tmp_path / "m", (30, 40))


def test_regions_need_a_shape_that_holds_them(tmp_path):
    (tmp_path / "m").write_text(REGIONS, "utf-8")
    with pytest.raises(ValueError, match="needs the image's shape"):
        read_mask(tmp_path / "m")
    with pytest.warns(RepairWarning, match="reach beyond"):
        assert_array_equal(read_mask(tmp_path / "m", (10, 11)), EXPECTED[:10, :11])


@settings(max_examples=300)
@given(
    raw=st.binary(max_size=40)
    | st.text("0123456789 ,;.#-\n\r\t\0\u0663e", max_size=30).map(str.encode)
)
@pytest.mark.filterwarnings("ignore::astrofix_ccd.RepairWarning")
def test_fuzzed_region_lists_read_or_are_refused(tmp_path, raw):
    (tmp_path / "m").write_bytes(raw)
    try:
        outcome = read_mask(tmp_path / "m", (9, 9)).shape
    except (ValueError, OSError) as error:
        outcome = str(error)
    assert outcome == (9, 9) or outcome.startswith(str(tmp_path / "m"))
