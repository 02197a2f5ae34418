"""The speed and memory of finding. Usage: python benchmarks/finding.py"""

import tempfile
from pathlib import Path

import astroscrappy
import ccdproc
import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from common import field, peak_memory, seconds
from threadpoolctl import threadpool_limits

from astrofix_ccd import cosmicray_gpr, find_bad_pixels, fix_file, make_mask
from astrofix_ccd._finding import simulated_hits


def struck(side):
    """Return the standard field with a simulated hit for each 4000 pixels."""
    rng, data = np.random.RandomState(0), field(side).data
    count = side**2 // 4000
    peaks = 14 * simulated_hits.draw_amplitudes(count, rng)
    data += simulated_hits.paint(data.shape, rng.randint(side, size=(count, 2)), peaks, rng)
    return data


def darks(side, count):
    hot = np.random.default_rng(0).random((side, side), np.float32) < 0.002
    for seed in range(count):
        noise = np.random.default_rng(seed).standard_normal((side, side), np.float32)
        yield CCDData(
            1000 + 10 * noise + np.float32(500) * hot, unit="adu", meta={"IMAGETYP": "dark"}
        )


def in_one_frame():
    small, large = struck(2048), struck(6476)
    theirs = seconds(astroscrappy.detect_cosmics, small)
    both = seconds(cosmicray_gpr, small, n_threads=1)
    print(f"cosmicray_gpr: {theirs / both:.1f} times faster than astroscrappy ({both:.2f} s)")
    ours, more = (seconds(find_bad_pixels, data, n_threads=1) for data in (small, large))
    print(f"find_bad_pixels, which fills nothing: {theirs / ours:.1f} times ({ours:.2f} s)")
    print(f"  ten times the pixels take {more / ours:.1f} times as long")
    peaks = (peak_memory(find_bad_pixels, d, n_threads=1) / d.nbytes for d in (small, large))
    print("  peak memory over the data, at each size: {:.1f}, {:.1f}".format(*peaks))


def in_many_frames():
    three = list(darks(2048, 3))
    ours = seconds(make_mask, three, n_threads=1, repeats=1)
    theirs = seconds(ccdproc.ccdmask, three[0], repeats=1)
    print(f"make_mask on three darks: {theirs / ours:.0f} times faster than ccdmask ({ours:.2f} s)")
    more = seconds(make_mask, list(darks(6476, 3)), n_threads=1, repeats=1)
    print(f"  ten times the pixels take {more / ours:.1f} times as long")
    for side, count in ((2048, 3), (2048, 30), (6476, 3)):
        peak = peak_memory(make_mask, darks(side, count), n_threads=1) / (4 * side**2)
        print(f"  peak memory over one frame, for {count} of side {side}: {peak:.1f}")


def in_many_hdus():
    ccd = field(1024)
    with tempfile.TemporaryDirectory() as name:
        for count in (10, 100):
            source, images = (
                Path(name, f"{count}.fits"),
                [fits.ImageHDU(ccd.data) for _ in range(count)],
            )
            fits.HDUList([fits.PrimaryHDU(), *images]).writeto(source)
            peak = peak_memory(fix_file, source, source, mask=ccd.mask, overwrite=True, n_threads=1)
            print(f"fix_file on {count} HDUs: peak memory {peak / ccd.data.nbytes:.1f} times one")


if __name__ == "__main__":
    with threadpool_limits(1):
        in_one_frame()
        in_many_frames()
        in_many_hdus()
