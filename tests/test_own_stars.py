"""star_photometry."""

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose
from photutils.aperture import CircularAperture, aperture_photometry
from photutils.psf import CircularGaussianPRF, PSFPhotometry
from scenes import gaussian_stars, observe, scattered, sky, star_grid

from astrofix_ccd.validation import compare_methods, plot_star_photometry, star_photometry
from astrofix_ccd.validation._bootstrap import Bootstrap
from astrofix_ccd.validation._sources import Scene, find_sources, fit_shapes
from astrofix_ccd.validation._truth import read_truth
from astrofix_ccd.validation._verdict import is_pooled, select

GRID = star_grid(2.5, snr=(30, 600), spacing=24, side=312)
FIELD = GRID.image
Y, X = np.indices((200, 200))


def pooled(table, **values):
    (row,) = select(
        table[is_pooled(table)], **{"pattern": "all", "quantity": "aperture_flux"} | values
    )
    return row


def test_the_methods_rank_and_the_stated_error_covers(tmp_path):
    image = observe(gaussian_stars(2.5, 90, 300, flux=(3e3, 1e5))[0] + 300)
    table = star_photometry(image, patterns=["peak", "column"])
    assert [entry["method"] for entry in table.meta["ranking"]][:2] == ["adaptive", "stationary"]
    assert table.meta["recommended"] == "adaptive"
    assert f"rests on {table.meta['n_own']} stars" in " ".join(table.meta["verdict"])
    assert 0.55 < pooled(table, method="adaptive")["coverage"] < 0.85
    assert pooled(table, method="masked")["bias"] < -0.15
    assert abs(pooled(table, method="masked", quantity="psf_flux")["bias"]) < 0.01
    faint = select(table, sample="added", method="median", quantity="aperture_flux", pattern="all")
    assert_allclose(faint["snr"], [5, 10, 20])
    assert_allclose(faint["bias"], pooled(table, method="median")["bias"], atol=0.05)
    table.write(tmp_path / "t.ecsv")
    assert len(plot_star_photometry(Table.read(tmp_path / "t.ecsv")).axes) == 10


def test_a_method_that_is_biased_on_purpose():
    """Both know the true light, so they err only by the hidden pixels' noise and by design."""
    methods = {"fair": lambda data, mask: GRID.light, "twin": lambda data, mask: GRID.light + 0}
    methods["low"] = lambda data, mask: 100 + 0.8 * (GRID.light - 100)
    table = star_photometry(FIELD, methods=methods, patterns="peak")
    fair, low = (pooled(table, method=name) for name in ("fair", "low"))
    apertures = CircularAperture(np.c_[GRID.x, GRID.y], 1.5 * table.meta["fwhm"])
    fluxes = aperture_photometry(GRID.light - 100, apertures)["aperture_sum"]
    known = -0.2 * np.mean((GRID.light[GRID.y, GRID.x] - 100) / fluxes)
    assert (fair["biased"], low["biased"]) == (False, True)
    assert low["bias_low"] < known < low["bias_high"]
    assert table.meta["ranking"][0]["tied_with"] == ["twin"]
    assert "cannot tell 'fair' from 'twin'" in " ".join(table.meta["verdict"])


@pytest.mark.parametrize("count", [8, 60])
def test_intervals_cover_a_known_bias(count):
    rng = np.random.default_rng(0)
    samples = 0.3 + rng.normal(size=(300, count, 1)) + rng.normal(size=(300, count, 5))
    intervals = [Bootstrap(count, rng).mean(sample) for sample in samples]
    assert np.mean([low < 0.3 < high for _, low, high in intervals]) == pytest.approx(
        0.95, abs=0.035
    )


def test_the_linear_fit_agrees_with_photutils():
    light, peaks = gaussian_stars(3, 12, 200, flux=(3e4, 1e5), seed=3)
    image = observe(light + 300)
    stars = find_sources(Scene.of(read_truth(image, None, None)), False).sources
    y, x = np.divmod(stars.pixels, 200)
    damaged, start = image.copy(), Table({"x": x, "y": y})
    damaged[y, x + 1] -= 0.3 * light[y, x + 1]
    fitter = PSFPhotometry(CircularGaussianPRF(fwhm=3), 9, aperture_radius=4)
    before, after = (fitter(one - 300, init_params=start) for one in (image, damaged))
    unit = np.nanmedian(Scene.of(read_truth(image, None, None)).unit)
    ours = fit_shapes(stars, stars.cut(damaged - image) / unit, 3) / stars.flux[:, None]
    assert len(y) >= len(peaks[0]) - 2
    assert_allclose(ours[:, 0], after["flux_fit"] / before["flux_fit"] - 1, rtol=0.1)
    assert_allclose(ours[:, 1], after["x_fit"] - before["x_fit"], rtol=0.15, atol=0.003)


def test_a_mask_gives_shapes_and_is_never_truth():
    mask = scattered(FIELD.shape, 0.004)
    mask[:, 58] = True
    hot, options = FIELD + 5e4 * mask, {"methods": ["median"], "patterns": "peak"}
    table, clean = (star_photometry(image, mask, **options) for image in (hot, FIELD))
    assert_allclose(table["bias"], clean["bias"])
    assert pooled(table, method="median", pattern="mask")["bias"] < 0
    assert 13 <= table.meta["n_touched_core"] < table.meta["n_touched"] < 60
    assert f"The mask touches {table.meta['n_touched']} of the" in table.meta["verdict"][-1]
    for table in (compare_methods(hot, pattern=p, methods="median") for p in (mask, "scatter")):
        assert table["sky_error"][0] < 1.1


@pytest.mark.parametrize(
    ("kind", "light"),
    [
        ("trace", 3000 * np.exp(-((Y - 90 - 0.02 * X) ** 2) / 4)),
        ("lines", 3000 * np.exp(-(((X + 0.05 * Y) % 37 - 20) ** 2) / 4)),
    ],
)
def test_a_spectrum_is_not_called_a_star(kind, light):
    table = star_photometry(observe(light + 100), methods=["adaptive", "median"], patterns="cross")
    assert table.meta["kind"] == kind
    assert "star" not in " ".join(table.meta["verdict"])
    assert {"centroid_y" if kind == "trace" else "centroid_x"} == {
        q for q in table["quantity"] if "centroid" in q
    }
    assert (
        pooled(table, method="adaptive")["mean_abs"]
        < pooled(table, method="median")["mean_abs"] / 3
    )


@pytest.mark.parametrize("image", [sky((100, 100)), np.ones((30, 30)), sky((6, 9))])
def test_no_source_at_all(image):
    table = star_photometry(image)
    assert (len(table), table.meta["kind"]) == (0, "none")
    assert table.meta["verdict"][0].startswith("No star, trace or line")
