"""What a file's planes mean, and which of its HDUs are images."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from numpy.testing import assert_allclose, assert_array_equal
from scenes import box, extension, primary, scattered, sky, write

from astrofix_ccd import RepairWarning, fix_file, fix_pixels, read_ccd, read_mask
from astrofix_ccd._files.bits import EVERY
from astrofix_ccd._files.observatories import OBSERVATORIES

SHAPE = (64, 64)
RADIUS = np.hypot(*np.indices(SHAPE) - 32)
STAR = sky() + 5000 * np.exp(-(RADIUS**2) / 4.5)
BAD, SKIPPED = box(SHAPE, (10, 10)), box(SHAPE, (50, 50))
ONES = np.ones(SHAPE, "f4")


@pytest.fixture
def fix(tmp_path):
    def run(*hdus, **options):
        write(tmp_path / "a.fits", *hdus, overwrite=True)
        return fix_file(tmp_path / "a.fits", run.out, overwrite=True, **options)

    run.out = tmp_path / "b.fits"
    return run


@pytest.mark.parametrize(
    ("cards", "name", "bad", "saturated", "convention"),
    [
        ({"INSTRUME": "WFPC2"}, "DQ", 32, 8, "HST WFPC2"),
        ({"TELESCOP": "HST", "DETECTOR": "IR"}, "DQ", 8, 256, "HST WFC3/IR"),
        ({"INSTRUME": "DESI"}, "MASK", 16, 8, "DESI"),
        ({"TELESCOP": "ESO-VLT-U2"}, "QUAL", 256, 4096, "ESO Euro3D"),
        ({"INSTRUME": "MUSE"}, "DQ", 1, 4096, "ESO MUSE"),
        ({"INSTRUME": "DECam"}, "DQMASK", 5, 3, "DECam"),
        ({}, "BPMMASK", 2, 4, "PypeIt"),
        ({"ORIGIN": "LCOGT"}, "BPM", 1, 2, "LCO BANZAI"),
        ({"MP_CR": 6, "MP_SAT": 0}, "MASK", 64, 1, "named planes"),
        (
            {"MSKN0": "COSMIC_RAY", "MSKM0": 8, "MSKN1": "SATURATED", "MSKM1": 2},
            "MASK",
            8,
            2,
            "named planes",
        ),
        ({"BIT2": "hot pixel", "BIT3": "saturated"}, "DQ", 4, 8, "named bits"),
    ],
)
def test_the_header_chooses_the_convention(fix, cards, name, bad, saturated, convention):
    plane = extension(name, (bad * BAD + saturated * SKIPPED).astype("i4"), **cards)
    assert fix(primary(**cards), extension("SCI", STAR), plane)["convention"][0] == convention
    ccd = read_ccd(fix.out)
    assert_array_equal(ccd.flags, BAD)
    assert_array_equal(ccd.mask, SKIPPED)


def test_a_named_footprint_is_not_bad(fix):
    plane = extension(
        "MASK", (32 * (RADIUS < 5) + BAD).astype("i4"), **{"MP_BAD": 0, "HIERARCH MP_DETECTED": 5}
    )
    assert fix(extension("IMAGE", STAR), plane)["n_repaired"] == 1


def test_an_unknown_value_on_a_star_is_left_with_a_warning(fix):
    defects = scattered() & (RADIUS > 6)
    hdus = (
        extension("SCI", STAR + 900 * defects),
        extension("MASK", (16 * (RADIUS < 5) + 2 * defects).astype("i2")),
    )
    with pytest.warns(RepairWarning, match="value 16 cover stars.*value 2 count as bad.*--bits"):
        fix(*hdus)
    assert_array_equal(fits.getdata(fix.out, "REPAIRED"), defects)
    assert_array_equal(fits.getdata(fix.out, "MASK"), 16 * (RADIUS < 5))
    assert fix(*hdus, bits="~0")["n_repaired"] == defects.sum() + np.sum(RADIUS < 5)
    assert fix(*hdus, bits="=16")["n_repaired"] == np.sum(RADIUS < 5)
    assert fix(hdus[0], extension("MASK", (RADIUS < 5).view("u1")))["n_repaired"] == np.sum(
        RADIUS < 5
    )


@pytest.mark.parametrize(
    ("names", "power"),
    [
        (("IMAGE", "VARIANCE", "MASK"), 2),
        (("DET01-SCIIMG", "DET01-IVARRAW", "DET01-BPMMASK"), -2),
        (("CHIP1", "CHIP1_ERR", "CHIP1_BPM"), 1),
        (("B_FLUX", "B_IVAR", "B_MASK"), -2),
        (("RED", "VAR_RED", "DQ_RED"), 2),
    ],
)
@pytest.mark.parametrize("card", ["EXTNAME", "EXTTYPE"])
def test_companions_are_not_images(fix, names, power, card):
    names = names if card == "EXTNAME" else ("IMAGE", "VARIANCE", "MASK")
    power = power if card == "EXTNAME" else 2
    planes = STAR, ONES * 5.0**power, BAD.view("u1")
    table = fix(
        *(fits.ImageHDU(p, fits.Header({card: n})) for n, p in zip(names, planes, strict=True))
    )
    assert table["hdu", "n_repaired"].as_array().tolist() == [(1, 1)]
    assert fits.getdata(fix.out, 2)[BAD] ** (1 / power) == pytest.approx(5.5, abs=0.6)


def test_no_image_is_passed_over_in_silence(fix):
    assert len(fix(*(extension(f"EXP{n}", STAR) for n in (1, 2)), mask=BAD)) == 2
    with pytest.warns(RepairWarning, match=r"2 \(SECOND\) did not count"):
        fix(extension("SCI", STAR), extension("SECOND", STAR))


def test_zero_weight_is_no_data(fix):
    border = box(SHAPE, np.s_[:, :9])
    fix(
        extension("SCI", STAR * ~(BAD | border)),
        extension("WHT", ONES * ~(BAD | border)),
        mask=box(SHAPE, (30, 9)),
    )
    ccd = read_ccd(fix.out)
    assert_array_equal(ccd.mask, border)
    assert_allclose(ccd.data[[10, 30], [10, 9]], 100, atol=8)


def test_every_variance_is_filled_and_the_slit_is_kept(fix):
    off = box(SHAPE, np.s_[:3])
    gaps = np.where(BAD | off, np.nan, ONES)
    planes = {"SCI": STAR, "ERR": 5, "VAR_POISSON": 16, "VAR_RNOISE": 9}
    quality, wavelengths = (BAD | off).astype("u4"), np.where(off, np.nan, ONES)
    others = extension("DQ", quality), extension("WAVELENGTH", wavelengths)
    fix(primary(TELESCOP="JWST"), *(extension(n, v * gaps) for n, v in planes.items()), *others)
    error, poisson, read = (fits.getdata(fix.out, name)[BAD] for name in list(planes)[1:])
    assert_allclose([poisson + read, poisson / read], [error**2, [16 / 9]], rtol=1e-4)
    assert_array_equal(read_ccd(fix.out).mask, off)


def test_inherit_false(tmp_path):
    path = write(
        tmp_path / "a.fits",
        primary(OBJECT="M1"),
        extension("A", STAR),
        extension("B", STAR, INHERIT=False),
    )
    assert [read_ccd(path, name).meta.get("OBJECT") for name in "AB"] == ["M1", None]


def test_panstarrs_values_are_made_linear(fix):
    stored = 2.5 / np.log(10) * np.arcsinh((STAR - 7) / 400)
    fix(fits.PrimaryHDU(stored, fits.Header({"BSOFTEN": 200, "BOFFSET": 7})), mask=BAD)
    assert_allclose(read_ccd(fix.out).data, STAR, atol=15)
    assert_array_equal(fits.getdata(fix.out)[~BAD], stored[~BAD])


def test_the_overscan_is_no_neighbour_unless_its_cards_are_stale():
    raw, mask = sky() + 900 * box(SHAPE, np.s_[:, :50]), box(SHAPE, np.s_[:, 49:51])
    meta = {"DATASEC": "[1:50,1:64]", "BIASSEC": "[51:64,1:64]"}
    fixed = fix_pixels(CCDData(raw, unit="adu", meta=meta), mask, model="stationary")
    assert_allclose(fixed.data[:, 49:51].mean(axis=0), [1000, 100], atol=5)
    stale = CCDData(STAR[:, :55], unit="adu", meta=meta | {"DATASEC": "[1:32,1:64]"})
    peak = RADIUS[:, :55] == 0
    assert_array_equal(fix_pixels(stale, peak).data, fix_pixels(stale.data, peak))


def test_read_mask_finds_the_mask_of_a_file(tmp_path):
    hdus = (
        extension("", d, EXTTYPE=kind) for d, kind in ((STAR, "IMAGE"), (BAD.view("u1"), "MASK"))
    )
    assert_array_equal(read_mask(write(tmp_path / "a.fits", *hdus)), BAD)


def test_the_manuals_table_is_the_codes():
    def listed(selection):
        bits = [1 << n for n in range(64) if selection.bits & EVERY & 1 << n]
        return [*bits, *selection.codes]

    text = (Path(__file__).parents[1] / "docs/masks.rst").read_text("utf-8")
    for convention, *_, source in OBSERVATORIES:
        row = re.search(rf"\* - {re.escape(convention.name)}\n((?: +- .*\n){{4}})", text)[1]
        repaired, skipped, _, cited = row.splitlines()
        for cell, selection in ((repaired, convention.repair), (skipped, convention.skip)):
            assert list(map(int, re.findall(r"\d+", cell))) == listed(selection)
        assert source in cited
