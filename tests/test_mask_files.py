"""Masks as people have them, and where they lie on an image."""

import io
import os
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS, DistortionLookupTable
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scenes import box, extension, scattered, sky, write

from astrofix_ccd import RepairWarning, StationaryModel, fix_file, read_ccd, read_mask
from astrofix_ccd._cli import main

SHAPE, KERNEL = (64, 64), StationaryModel(10, 1.5)
PIXEL, DETECTOR = box(SHAPE, (11, 9)), scattered(fraction=0.01)
IRAF = Path(os.environ.get("iraf", "/usr/lib/iraf"))  # noqa: SIM112
IMAGES = IRAF / "bin/x_images.e"


def pixel_list(mask):
    """Code a boolean mask as PLIO does, in runs of zeros and of the high value."""

    def line(instructions):
        return [0, 7, -100, 7 + len(instructions), 0, 0, 0, *instructions]

    rows, index = [], []
    for row in mask:
        ends = np.flatnonzero(np.diff(row, append=not row[-1])) + 1
        index += [1 << 12 | len(rows) % 4096, len(rows) // 4096, 4 << 12 | 1]
        rows += line(
            [
                int(row[end - 1]) * 4 << 12 | n
                for end, n in zip(ends, np.diff(ends, prepend=0), strict=True)
            ]
        )
    head = [2014, 2, *mask.shape[::-1], *[1] * 5, 0, 1, len(rows), len(line(index)), *[0] * 7]
    body = struct.pack(">20i", *head) + np.array(line(index) + rows, ">i2").tobytes()
    return struct.pack(">3i", 0xA656, len(body) // 2, 0) + body


def as_npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


SAMPLES = {
    "npy": as_npy(PIXEL),
    "pl": pixel_list(PIXEL),
    "box": b"# Region file format: DS9 version 4.1\r\nimage\r\nbox(10,12,1,1,0)\r\n",
    "point": b"physical\npoint(10.2,11.9) # point=x\n",
    "excluded": b"image\nbox(10.5,12,2,1,0)\n-circle(11,12,0.4)\n",
    "thin": b"image\nbox(10.3,12,0.2,0.9,0)\n",
    "tile": b"image\n# tile 1\npoint(10,12)\n",
    "siril": b"P 9 52 H\r\n",
    "swapped": b'Remarks,Y,X\n"hot, since 2020",12,10\n',
    "titled": b"Camera 2: bad pixels\n\nid;column;row\n1;10;12\n",
    "ranges": b"y1 y2 x1 x2\n12 12 10 10\n",
    "ecsv": b"# %ECSV 1.0\n# ---\n# datatype:\n# - {name: y, datatype: int64}\ny x\n12 10\n",
}


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format(tmp_path, name):
    (tmp_path / "m").write_bytes(SAMPLES[name])
    assert_array_equal(read_mask(tmp_path / "m", SHAPE), PIXEL)


@settings(max_examples=400)
@given(
    name=st.sampled_from(list(SAMPLES)),
    edits=st.lists(
        st.tuples(
            st.integers(0, 200), st.binary(max_size=2) | st.sampled_from([b"9", b"e9", b"-", b","])
        ),
        max_size=3,
    ),
    length=st.none() | st.integers(0, 300),
)
@pytest.mark.filterwarnings("ignore::astrofix_ccd.RepairWarning")
def test_damaged_files_read_or_get_our_own_error(tmp_path, name, edits, length):
    raw = bytearray(SAMPLES[name][:length])
    for place, new in edits:
        raw[place % (len(raw) + 1) : place % (len(raw) + 1) + 1] = new
    (tmp_path / "m").write_bytes(raw)
    try:
        outcome = read_mask(tmp_path / "m", SHAPE).shape
    except (ValueError, OSError) as error:
        outcome = str(error)
    assert outcome == SHAPE or outcome.startswith(str(tmp_path / "m"))


@pytest.mark.skipif(not IMAGES.exists(), reason="needs IRAF")
def test_pixel_lists_as_iraf_writes_them(tmp_path):
    values = np.random.default_rng(0).choice([0, 0, 0, 1, 2, 5000, 70000], (30, 5000)).astype("i4")
    values[3:9], values[20] = 0, 4
    write(tmp_path / "m.fits", values)
    command = [IMAGES, "imcopy", "input=m.fits", "output=m.pl", "verbose=no"]
    subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"iraf": f"{IRAF}/"},
        check=True,
        input=b"",
        capture_output=True,
    )
    for code in np.unique(values):
        assert_array_equal(read_mask(tmp_path / "m.pl", bits=f"={code}"), values == code)


def test_a_fits_table(tmp_path):
    Table({"ROW": [12], "COL": [10]}).write(tmp_path / "m.fits")
    assert_array_equal(read_mask(tmp_path / "m.fits", SHAPE), PIXEL)


def test_an_empty_list_warns_and_a_frame_is_refused(tmp_path):
    (tmp_path / "m").write_text("# x y\n")
    with pytest.warns(RepairWarning, match="lists no region"):
        assert not read_mask(tmp_path / "m", SHAPE).any()
    with pytest.raises(ValueError, match="astrofix-ccd mask"):
        read_mask(write(tmp_path / "dark.fits", sky()))


def repaired(folder, shape, cards, mask):
    write(folder / "a.fits", fits.PrimaryHDU(sky(shape), fits.Header(cards)))
    fix_file(folder / "a.fits", folder / "b.fits", mask=mask, model=KERNEL)
    return read_ccd(folder / "b.fits").flags


def test_regions_on_the_sky(tmp_path):
    wcs = WCS(
        {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-3, "CDELT2": 1e-3, "CRVAL1": 9}
    )
    ra, dec = wcs.pixel_to_world_values(9, 11)
    (tmp_path / "m").write_text(f'icrs\ncircle({ra},{dec},1")\n')
    assert_array_equal(repaired(tmp_path, SHAPE, wcs.to_header(), tmp_path / "m"), PIXEL)


def test_regions_on_the_sky_follow_distortion_tables(tmp_path):
    wcs = WCS({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-3, "CDELT2": 1e-3})
    table = DistortionLookupTable(np.full((4, 4), 3, "f4"), (1, 1), (1, 1), (32, 32))
    wcs.cpdis1 = wcs.cpdis2 = table
    ra, dec = wcs.pixel_to_world_values(9, 11)
    (tmp_path / "m").write_text(f"fk5\npoint({ra},{dec})\n")
    hdus = wcs.to_fits()
    source = write(tmp_path / "a.fits", fits.ImageHDU(sky(), hdus[0].header, "SCI"), *hdus[1:])
    fix_file(source, tmp_path / "b.fits", mask=tmp_path / "m", model=KERNEL)
    assert_array_equal(read_ccd(tmp_path / "b.fits").flags, PIXEL)


@pytest.mark.parametrize(
    ("text", "where"),
    [
        ("# vector(10,5,20,90) vector=1", np.s_[4:25, 9]),
        ("# segment(3,5,8,5,20,5)", np.s_[4, 2:20]),
        ("# projection(3,5,20,5,0)", np.s_[4, 2:20]),
        ("box(10.3,32.5,0.4,64,0)", np.s_[:, 9]),
        ("box(32.5,10.3,0.4,64,90)", np.s_[9]),
        ("polygon(10.2,3,10.3,3,10.3,9,10.2,9)", np.s_[2:9, 9]),
    ],
)
def test_ds9s_thin_shapes(tmp_path, text, where):
    (tmp_path / "m").write_text(f"image\n{text}\n")
    assert_array_equal(read_mask(tmp_path / "m", SHAPE), box(SHAPE, where))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("-circle(30,30,4)", "minus signs"),
        ("# tile 3\npoint(5,5)", "tiles that this file does not have"),
        ("point(500,5)", "beyond the image"),
    ],
)
def test_a_region_that_masks_nothing_is_named(tmp_path, text, words):
    (tmp_path / "m").write_text(f"image\npoint(10,12)\n{text}\n")
    with pytest.warns(RepairWarning, match=words):
        assert_array_equal(read_mask(tmp_path / "m", SHAPE), PIXEL)


def test_ds9s_tiles_and_systems_stay_apart(tmp_path):
    (tmp_path / "m").write_text("image\n# tile 1\npoint(10,12)\n# tile 2\nphysical;point(18,12)\n")
    hdus = extension("SCI", sky()), extension("SCI", sky(), LTV1=-8)
    fix_file(write(tmp_path / "a.fits", *hdus), tmp_path / "b.fits", mask=tmp_path / "m")
    assert_array_equal([read_ccd(tmp_path / "b.fits", n).flags for n in (1, 2)], [PIXEL] * 2)


def test_sirils_columns_and_rows(tmp_path):
    (tmp_path / "m").write_text("C 7 0\nL 3 0\n")
    expected = box(SHAPE, np.s_[:, 7]) | box(SHAPE, np.s_[60])
    assert_array_equal(read_mask(tmp_path / "m", SHAPE), expected)
    with pytest.raises(ValueError, match="reaches beyond"):
        read_mask(tmp_path / "m", (64, 7))


@pytest.mark.parametrize(("heading", "x"), [("# untrimmed", 18), ("# trimmed", 10)])
def test_an_iraf_list_says_whether_it_is_trimmed(tmp_path, heading, x):
    (tmp_path / "m").write_text(f"{heading}\n{x} 12\n")
    cards = {"LTV1": -8, "CCDSEC": "[9:72,1:64]", "TRIM": "done"}
    assert_array_equal(repaired(tmp_path, SHAPE, cards, tmp_path / "m"), PIXEL)


BINNED = DETECTOR.reshape(32, 2, 32, 2).any(axis=(1, 3))


@pytest.mark.parametrize("form", ["image", "list"])
@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"LTV1": -8, "LTV2": -20}, DETECTOR[20:50, 8:48]),
        ({"CCDSEC": "[9:48,21:50]"}, DETECTOR[20:50, 8:48]),
        ({"XORGSUBF": 8, "YORGSUBF": 20}, DETECTOR[20:50, 8:48]),
        ({"TRIMSEC": "[9:48,21:50]", "BIASSEC": "[1:8,1:64]"}, DETECTOR[20:50, 8:48]),
        ({"CCDSUM": "2 2"}, BINNED),
        ({"LTM1_1": 0.5, "LTM2_2": 0.5, "LTV1": 0.25, "LTV2": 0.25}, BINNED),
        ({"XBINNING": 2, "YBINNING": 2, "XORGSUBF": 4, "YORGSUBF": 10}, BINNED[10:25, 4:24]),
    ],
)
def test_a_full_frame_mask_is_placed(tmp_path, form, cards, expected):
    if form == "image":
        write(tmp_path / "m", fits.PrimaryHDU(DETECTOR.view("u1"), fits.Header({"CCDSUM": "1 1"})))
    else:
        np.savetxt(tmp_path / "m", np.argwhere(DETECTOR)[:, ::-1] + 1, "%d")
    assert_array_equal(repaired(tmp_path, expected.shape, cards, tmp_path / "m"), expected)


def test_an_array_that_fits_is_not_moved_and_one_without_a_place_is_refused(tmp_path):
    with pytest.raises(ValueError, match="binning or a subframe"):
        repaired(tmp_path / "first", (32, 32), {}, DETECTOR)
    assert_array_equal(repaired(tmp_path, SHAPE, {"LTV1": -8}, DETECTOR), DETECTOR)


def test_masks_follow_the_order_of_hdu(tmp_path):
    source = write(tmp_path / "a.fits", *(extension(name, sky()) for name in "AB"))
    fix_file(source, tmp_path / "b.fits", hdu=["B", "A"], mask=[PIXEL, DETECTOR], model=KERNEL)
    assert_array_equal(read_ccd(tmp_path / "b.fits", "B").flags, PIXEL)


def test_masks_add_up_and_bpm_follows_the_card(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "in/a.fits", fits.PrimaryHDU(sky(), fits.Header({"BPM": "camera"})))
    (tmp_path / "in/camera.pl").write_bytes(SAMPLES["pl"])
    for name, text in (("row", "1 64 5 5"), ("one", "1 5"), ("two", "2 5")):
        (tmp_path / name).write_text(text)
    words = [
        "fix",
        "in/a.fits",
        "-o",
        "b.fits",
        "--mask",
        "BPM",
        "--mask",
        "row",
        "--skip",
        "one",
        "--skip",
        "two",
    ]
    assert main(words) == 0
    ccd = read_ccd("b.fits")
    assert_array_equal(ccd.flags, PIXEL | box(SHAPE, np.s_[4, 2:]))
    assert_array_equal(ccd.mask, box(SHAPE, np.s_[4, :2]))
    shutil.move("in/camera.pl", "elsewhere.pl")
    assert main([*words, "--overwrite"]) == 1
