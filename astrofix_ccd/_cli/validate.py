"""``astrofix-ccd validate``."""

import io
import multiprocessing
import signal
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from astropy.nddata import CCDData
from astropy.table import Table

from .._ccd.planes import is_mosaic
from .._checks import check_integer
from .._files.disk import as_path, check_free, write_whole
from .._files.read import read_ccd
from .._threads import available_cores
from ..validation import compare_methods, plot_comparison, plot_photometry, psf_photometry
from ..validation._fitting import measure_psf_sigma
from ..validation._photometry import PAPER_SIGMA
from ..validation._plots import can_plot

PLOTS = {"comparison": plot_comparison, "photometry": plot_photometry}
MAX_SIDE = 2048  # a larger frame's centre tells as much, sooner


def run(arguments: Namespace) -> int:
    check_integer("--samples", arguments.samples, 1)
    folder = as_path("-o", arguments.output)
    for name in PLOTS:
        for suffix in (".ecsv", ".png"):
            check_free(folder / (name + suffix), arguments.overwrite)
    ccd = _one_plane(read_ccd(arguments.file, arguments.hdu))

    comparison = compare_methods(ccd, fraction=0.02, n_repeats=3, seed=arguments.seed)
    _save(comparison, folder, "comparison", arguments.overwrite)
    sigma = measure_psf_sigma(np.ma.filled(np.ma.array(ccd.data, float, mask=ccd.mask), np.nan))
    pool = ProcessPoolExecutor(
        min(available_cores(), 16),
        multiprocessing.get_context("spawn"),
        initializer=signal.signal,  # Ctrl-C is for this process to handle
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )
    try:
        photometry = psf_photometry(
            sigma=sigma or PAPER_SIGMA,
            snr=(5, 10, 20, 30, 40),
            n_samples=arguments.samples,
            seed=arguments.seed,
            executor=pool,
        )
    finally:
        pool.shutdown(cancel_futures=True)
    _save(photometry, folder, "photometry", arguments.overwrite)

    print("Pixels of this frame, hidden and repaired. Errors are in units of the shot noise.")
    comparison["method", "source_error", "source_bias", "sky_error", "source_coverage"].pprint_all()
    print("\n".join(["", *_verdict(comparison, photometry, sigma)]))
    print(
        f"The tables and figures are in {folder}"
        if can_plot()
        else f"The tables are in {folder}. For figures: pip install matplotlib"
    )
    return 0


def _one_plane(ccd: CCDData) -> CCDData:
    """Return a cube's middle plane, a mosaic's first colour, or a huge frame's centre."""
    step = 2 if is_mosaic(ccd, None) else 1
    part = tuple(n // 2 for n in ccd.shape[:-2]) + tuple(
        slice(max(n - MAX_SIDE, 0) // 2, (n + MAX_SIDE) // 2, step) for n in ccd.shape[-2:]
    )
    ccd = CCDData(ccd.data, unit=ccd.unit, mask=ccd.mask, uncertainty=ccd.uncertainty)
    return ccd[part]


def _save(table: Table, folder: Path, name: str, overwrite: bool) -> None:
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    with write_whole(folder / f"{name}.ecsv", overwrite) as file:
        file.write(text.getvalue().encode())
    if can_plot():
        with write_whole(folder / f"{name}.png", overwrite) as file:
            PLOTS[name](table).savefig(file, format="png", dpi=110)


def _verdict(comparison: Table, photometry: Table, sigma: float | None) -> list[str]:
    rows = {row["method"]: row for row in comparison}
    if rows["adaptive"]["n_source"] < 20:
        lines = ["Verdict: too few hidden pixels fell on sources to rank the methods there."]
    else:
        best = rows[min(rows, key=lambda name: rows[name]["source_error"])]
        lines = [
            f"Verdict: {best['method']} does best on sources, with "
            f"{best['source_error'] / rows['convolution']['source_error']:.2f} of the "
            f"convolution's error. {rows['adaptive']['source_coverage']:.0%} of adaptive fills "
            "there lie within one sigma, where 68% is right."
        ]
    bright = photometry[(photometry["mask"] == "peak") & (photometry["snr"] == 40)]
    bias = dict(zip(bright["method"], bright["dflux"], strict=True))
    star = (
        f"as wide as this frame's (sigma {sigma:.2f})"
        if sigma
        else "of sigma 0.95 (this frame has too few)"
    )
    shifts = ", ".join(
        f"{bias[name] - bias['undamaged']:+.1%} {name}"
        for name in ("adaptive", "stationary", "convolution")
    )
    return [
        *lines,
        f"For a simulated star {star} at SNR 40, repairing the peak shifts its flux by {shifts}.",
    ]
