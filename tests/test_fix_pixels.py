"""What fix_pixels promises of kinds, masks, flags and headers."""

import subprocess
import sys

import ccdproc
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.nddata import CCDData, FlagCollection
from astropy.utils.masked import Masked
from astropy.wcs import WCS
from numpy.testing import assert_array_equal
from scenes import box, field, scattered, stars

from astrofix_ccd import AdaptiveModel, RepairWarning, StationaryModel, fix_pixels

KERNEL = StationaryModel(10, 1.5)


def test_a_ccddata_keeps_what_it_carries(tmp_path, model):
    ccd = field(wcs=WCS(naxis=2), meta={"OBJECT": "M13"}, psf=np.ones((3, 3)))
    ccd.wcs.wcs.crval = 10, 20
    fixed = fix_pixels(ccd, model=model)
    assert (fixed.unit, fixed.meta["OBJECT"], *fixed.wcs.wcs.crval) == (units.adu, "M13", 10, 20)
    assert fixed.wcs is not ccd.wcs
    assert not np.shares_memory(fixed.psf, ccd.psf)
    assert not fixed.mask.any()
    assert fixed.flags.dtype == np.uint8
    assert_array_equal(fixed.flags, ccd.mask)
    fixed.write(tmp_path / "out.fits")
    header = fits.getheader(tmp_path / "out.fits")
    assert (header["AFXMODEL"], header["AFXNFIX"]) == (model, ccd.mask.sum())
    assert ("AFXA" in header) == (model == "stationary")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda data, mask: np.where(mask, np.nan, data),
        lambda data, mask: np.where(mask, np.inf, data) * units.electron,
        np.ma.MaskedArray,
        lambda data, mask: Masked(data * units.electron, mask),
        lambda data, mask: np.ma.MaskedArray(data * units.electron, mask),
    ],
)
def test_the_same_kind_comes_back(wrap):
    image = wrap(stars(), scattered())
    fixed = fix_pixels(image, model=KERNEL)
    assert type(fixed) is type(image)
    assert getattr(np.ma.getdata(fixed), "unit", None) == getattr(
        np.ma.getdata(image), "unit", None
    )
    assert_array_equal(np.asarray(fixed), fix_pixels(stars(), scattered(), model=KERNEL))


@pytest.mark.parametrize(
    ("given", "returned"),
    [
        ("u1", "f4"),
        ("u2", "f4"),
        (">i4", "f8"),
        ("i8", "f8"),
        ("f2", "f2"),
        (">f4", "f4"),
        ("g", "g"),
    ],
)
def test_types(given, returned, model):
    data, mask = (stars() / 30).astype(given), scattered()
    fixed = fix_pixels(data, mask, model=model)
    assert fixed.dtype == returned
    assert_array_equal(fixed[~mask], data[~mask])


def test_skipped_pixels_are_not_repaired_or_used(model):
    skip, results = box((64, 64), np.s_[20:24, 20:24]), []
    for value in (0, 65535):
        ccd = field(mask=box((64, 64), np.s_[22, 23:26]))
        ccd.data[skip] = value
        fixed = fix_pixels(ccd, skip=skip, model=model)
        assert (fixed.data[skip] == value).all()
        assert_array_equal(fixed.mask, skip)
        assert_array_equal(fixed.flags, ccd.mask & ~skip)
        results.append(fixed.data[~skip])
    assert_array_equal(*results)


@pytest.mark.parametrize(("grow", "count"), [(0, 1), (1, 5), (1.5, 9), (2, 13)])
def test_grow_and_keep_mask(grow, count):
    fixed = fix_pixels(
        field(mask=box((64, 64), np.s_[9, 9])), grow=grow, keep_mask=True, model=KERNEL
    )
    assert fixed.flags.sum() == fixed.mask.sum() == count


def test_a_callers_flags_get_no_new_meaning_unless_asked():
    ccd = field()
    ccd.flags = np.full(ccd.shape, 3, np.uint8)
    assert_array_equal(fix_pixels(ccd, model=KERNEL).flags, 3)
    assert_array_equal(fix_pixels(ccd, model=KERNEL, flag=256).flags, 3 + 256 * ccd.mask)
    ccd.flags = FlagCollection(shape=ccd.shape)
    ccd.flags["hot"] = np.ones(ccd.shape)
    copied = fix_pixels(ccd, model=KERNEL).flags["hot"]
    assert copied.all()
    assert not np.shares_memory(copied, ccd.flags["hot"])


@pytest.mark.parametrize(
    ("add_keyword", "expected"),
    [
        (False, {}),
        ("repaired", {"repaired": None}),
        ({"BY": "us"}, {"BY": "us"}),
        (ccdproc.Keyword("step", value="fix"), {"step": "fix"}),
    ],
)
def test_add_keyword_works_as_in_ccdproc(add_keyword, expected):
    assert dict(fix_pixels(field(), model=KERNEL, add_keyword=add_keyword).meta) == expected


def test_ccdproc_can_turn_logging_off():
    with ccdproc.conf.set_temp("auto_logging", False):
        assert not fix_pixels(field(), model=KERNEL).meta


def test_a_cube_is_repaired_plane_by_plane(model):
    cube, mask = np.array([stars(seed=n) * (n + 1) for n in range(2)]), scattered()
    cube[1, 5, 5] = np.nan
    fixed = fix_pixels(CCDData(cube[None], unit="adu"), mask, model=model, uncertainty=True)
    assert_array_equal(fixed.data[0], [fix_pixels(plane, mask, model=model) for plane in cube])
    assert (fixed.uncertainty.array > 0).all()


def test_many_small_planes_share_a_model(model):
    cube = np.array([stars((24, 24), count=1, seed=n) for n in range(65)])
    cube[0], mask = np.nan, scattered((24, 24))
    with pytest.warns(RepairWarning, match="576 bad pixels were left masked"):
        fixed = fix_pixels(np.where(mask, 1e9, cube), mask, model=model)
    kind = AdaptiveModel if model == "adaptive" else StationaryModel
    assert_array_equal(fixed[1:], fix_pixels(cube[1:], mask, model=kind.train(cube, mask=mask)))


def test_threads_change_no_bit_of_a_large_repair(model):
    ccd = CCDData(stars((256, 256), 150), unit="adu", mask=scattered((256, 256), 0.15))
    one, many = (fix_pixels(ccd, model=model, n_threads=n, uncertainty=True) for n in (1, 5))
    assert_array_equal(one.data, many.data)
    assert_array_equal(one.uncertainty.array, many.uncertainty.array)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ccd": "frame.fits"}, "read_ccd"),
        ({"ccd": np.ones(9)}, "two or more axes"),
        ({"ccd": np.ones((9, 9), complex)}, "real floats"),
        ({"mask": "mask.fits"}, "read_mask"),
        ({"skip": np.ones((2, 2))}, "skip has shape"),
        ({"model": "model.json"}, "read_model"),
        ({"grow": -1}, "grow"),
        ({"grow": 10**9}, "grow"),
        ({"max_radius": 0}, "max_radius"),
        ({"max_radius": 10**400}, "max_radius"),
        ({"n_threads": 0}, "n_threads"),
        ({"noise_seed": 0.5}, "noise_seed"),
        ({"flag": 3}, "one bit"),
        ({"bayer": 2.5}, "bayer"),
        ({"add_keyword": 3.5}, "add_keyword"),
        ({"uncertainty": np.ones((64, 64))}, "uncertainty must"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fix_pixels(**{"ccd": field()} | options)


def test_importing_loads_nothing_heavy():
    code = (
        "import sys, astrofix_ccd; print({'photutils', 'matplotlib', 'ccdproc'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-I", "-c", code], text=True).strip() == "set()"
