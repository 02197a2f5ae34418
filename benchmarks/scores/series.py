"""Score the use of other exposures of the same field: fills, finding, and light curves.

    python benchmarks/scores/series.py [fills|finding|curves] [--only TEXT] [--alone]

See benchmarks/README.rst for the method.
"""

import argparse
import functools
import itertools
import json
import tempfile
from pathlib import Path

import hits
import numpy as np
import photometry
import pixels
import simulated_nights
from astropy.io import fits
from astropy.nddata import CCDData
from photutils.aperture import CircularAperture, aperture_photometry
from places import STORED, needed
from scipy import ndimage

import astrofix_ccd

ERRORS = {"fills": ("hits", "defects"), "finding": ("wrong",), "curves": ("steady", "changing")}


class Product:
    """The calls that are scored. With `alone`, the other exposures are not passed on."""

    def __init__(self, alone=False):
        self.alone = alone

    def _others(self, others, cards):
        return (
            {}
            if self.alone
            else {"others": [CCDData(other, unit="adu", meta=cards) for other in others]}
        )

    def repair(self, data, mask, others, cards):
        ccd = CCDData(data, unit="adu", mask=mask, meta=cards)
        fixed = astrofix_ccd.fix_pixels(ccd, uncertainty=True, **self._others(others, cards))
        return fixed.data, fixed.uncertainty.array

    def find(self, data, others, cards):
        return astrofix_ccd.find_bad_pixels(
            CCDData(data, unit="adu", meta=cards), dead=False, **self._others(others, cards)
        )

    def night(self, frames, mask):
        with tempfile.TemporaryDirectory() as folder:
            names = [Path(folder) / f"light{n:02}.fits" for n in range(len(frames))]
            for name, frame in zip(names, frames, strict=True):
                fits.writeto(name, frame.astype("f4"))
            more = {} if self.alone else {"series": True}
            astrofix_ccd.fix_collection(
                names, f"{folder}/out", mask=mask, find=True, progress=False, **more
            )
            return [
                fits.getdata(Path(folder) / "out" / name.name, 0, memmap=False).astype(float)
                for name in names
            ]


def load(spec):
    """Return a set's exposures. The first is the one to repair."""
    if "fwhm" in spec:
        return simulated_nights.night(**spec)
    return [pixels.load(needed(f"frames/{name}"), spec) for name in spec["files"]]


def star_trials(data):
    """Yield (is a defect, trial). trial(repair) returns each star's dF/F, and the fills' |z|."""
    y, x, flux = photometry.real_stars(data)
    y, x, flux = (a[flux > 60 * hits.level(np.nan_to_num(data))[1]][::2] for a in (y, x, flux))
    for name in "peak", "cross", "column", "two columns":

        def trial(repair, name=name):
            error, z = photometry.damage(data, data, y, x, photometry.PATTERNS[name], repair)
            return error / flux, z.ravel()

        yield "column" in name, trial


def pixel_trials(data):
    """The same without stars: the errors of hidden source pixels, over their mean height."""
    source = pixels.regions(data)["source"]
    height = np.mean(data[source] - np.nanmedian(data))
    for name, seed in itertools.product(("scatter", "tracks", "columns"), range(2)):

        def trial(repair, name=name, seed=seed):
            mask = pixels.holes(data.shape, name, seed) | ~np.isfinite(data)
            fixed, sigma = repair(np.where(mask, np.nan, data), mask)
            error = (fixed - data)[mask & source]
            return error / height, error / sigma[mask & source]

        yield name == "columns", trial


def fills(frames, spec, product):
    """Hide pixels of the first exposure. A defect hides them in the others too; a hit does not."""
    data, *others = frames
    errors, scores = {False: [], True: []}, []
    for defect, trial in (pixel_trials if spec.get("pixels") else star_trials)(data):

        def repair(holed, mask, defect=defect):
            seen = [np.where(mask, np.nan, other) if defect else other for other in others]
            return product.repair(holed, mask, seen, spec.get("cards", {}))

        error, z = trial(repair)
        errors[defect] += list(error)
        scores += list(np.abs(z[np.isfinite(z)]))
    figures = {"hits": np.abs(errors[False]).mean(), "defects": np.abs(errors[True]).mean()}
    return figures | {
        "bias": np.mean(errors[False] + errors[True]),
        "1 sigma": np.mean(np.less(scores, 1)),
        "past 5": np.mean(np.greater(scores, 5)),
    }


def finding(frames, spec, product, library):
    """Add hits to every exposure. Return what hits.py calls missed and false, in the first."""
    sky, sigma = hits.level(np.nan_to_num(frames[0]))
    frame, *others = ((np.nan_to_num(f, nan=sky) - sky) * 20 / sigma + 400 for f in frames)
    others = [other + hits.hits(other, library, 10 + n) for n, other in enumerate(others)]
    find = functools.partial(product.find, others=others, cards=spec.get("cards", {}))
    missed, false = hits.measure(frame, {"own_defects": "files" in spec}, library, find)
    return {"missed": missed, "false": false, "wrong": max(missed + false, 0.01)}


def curves(spec, product, library):
    """Clean a whole night, and compare the aperture sums with those of a perfect detector."""
    night = simulated_nights.time_series(**spec)
    charge = np.array([hits.hits(frame, library, n) for n, frame in enumerate(night["clean"])])
    fixed = product.night(np.where(night["mask"], 30_000, night["clean"] + charge), night["mask"])
    rows = []
    for n, clean in enumerate(night["clean"]):
        y, x, flux = (night[name][n] for name in ("y", "x", "flux"))
        use = (np.minimum(y, x) > 8) & (np.maximum(y, x) < simulated_nights.SIZE - 9) & (flux > 0)
        apertures = CircularAperture(np.c_[x, y][use], 1.5 * spec["fwhm"])
        damaged = ndimage.binary_dilation(charge[n] > 0) | night["mask"]
        sums = (
            aperture_photometry(a, apertures)["aperture_sum"]
            for a in (fixed[n] - clean, clean, damaged * 1.0)
        )
        rows.append([*sums, flux[use], night["event"][n][use]])
    error, variance, damage, flux, event = np.concatenate(rows, axis=1)
    added, event = np.abs(error) / variance**0.5, event > 0
    return {
        "steady": added[(damage > 0) & ~event].mean(),
        "changing": added[(damage > 0) & event].mean(),
        "past 5": np.mean(added[damage > 0] > 5),
        "erased": np.mean((error / flux)[(damage == 0) & event] < -0.05),
    }


def measure(part, product, only=""):
    """Return {set: {figure: value}}."""
    sets = json.loads((STORED / "series_sets.json").read_text())
    library = None if part == "fills" else dict(np.load(needed("detection/hits.npz")))
    rows = {}
    for name, spec in sets["curves" if part == "curves" else "fields"].items():
        if only not in name:
            continue
        if part == "curves":
            rows[name] = curves(spec, product, library)
        elif part == "fills":
            rows[name] = fills(load(spec), spec, product)
        else:
            rows[name] = finding(load(spec), spec, product, library)
        cells = "  ".join(f"{key} {value:.3f}" for key, value in rows[name].items())
        print(f"{name:30}{cells}", flush=True)
    return rows


def score():
    """Return the geometric mean of each error, and the worst share of sources erased."""
    rows = {part: list(measure(part, Product()).values()) for part in ERRORS}
    means = {
        key: np.exp(np.mean([np.log(row[key]) for row in rows[part]]))
        for part, keys in ERRORS.items()
        for key in keys
    }
    return means | {"erased": max(row["erased"] for row in rows["curves"])}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=ERRORS)
    parser.add_argument("--only", default="", help="sets whose name contains this")
    parser.add_argument("--alone", action="store_true", help="treat each exposure by itself")
    args = parser.parse_args()
    for part in [args.part] if args.part else ERRORS:
        measure(part, Product(args.alone), args.only)


if __name__ == "__main__":
    main()
