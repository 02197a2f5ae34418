"""The paper's weights, against its dense formula and its authors' numbers."""

import json

import numpy as np
import pytest
from astropy import units
from astropy.nddata import CCDData, StdDevUncertainty
from numpy.testing import assert_allclose, assert_array_equal
from scenes import scattered, stars

from astrofix_ccd import StationaryModel, fix_pixels


def dense_fill(image, mask, y, x, covariance, width):
    """Equation 3, by the paper's own large solve."""
    near = np.argwhere(~mask)
    near = near[np.abs(near - (y, x)).max(axis=1) <= width // 2]
    dy, dx = (near[:, None] - near).T
    weights = np.linalg.solve(
        covariance(dx, dy) + np.eye(len(near)), covariance(*(near - (y, x)).T[::-1])
    )
    return weights @ image[tuple(near.T)] / weights.sum()


FORMULAS = [
    ("squared_exponential", 1.2, lambda x, y: np.exp(-(x**2 + y**2) / 2 / 1.2**2)),
    ("squared_exponential", (1, 2), lambda x, y: np.exp(-(x**2) / 2 - y**2 / 8)),
    ("ornstein_uhlenbeck", 2, lambda x, y: np.exp(-np.hypot(x, y) / 2)),
    ("ornstein_uhlenbeck", (1, 3), lambda x, y: np.exp(-abs(x) - abs(y) / 3)),
]


@pytest.mark.parametrize(("name", "h", "formula"), FORMULAS)
@pytest.mark.parametrize(("width", "fraction"), [(5, 0.1), (9, 0.05), (9, 0.55), (13, 0.2)])
def test_fills_match_the_dense_formula(name, h, formula, width, fraction):
    image, mask = stars((20, 23), 3), scattered((20, 23), fraction)
    fixed = fix_pixels(image, mask, model=StationaryModel(10, h, covariance=name, width=width))
    expected = [
        dense_fill(image, mask, *at, lambda x, y: 100 * formula(x, y), width)
        for at in np.argwhere(mask)
    ]
    assert_allclose(fixed[mask], expected, rtol=1e-8)


def test_the_authors_numbers(outside_data):
    reference = json.loads((outside_data / "reference/astrofix_values.json").read_text())
    image, bad = np.array(reference["image"], float), tuple(np.array(reference["bad_yx"]).T)
    damaged = image.copy()
    damaged[bad] = np.nan
    for case in reference["cases"]:
        model = StationaryModel(
            case["a"], case["h"], covariance=case["covariance"], width=case["width"]
        )
        tolerance = 1e-8 if case["a"] <= 200 else 1e-4 if case["h"] == 2 else 1e-2
        assert_allclose(model.kernel(), case["kernel"], atol=tolerance, rtol=0)
        fills = fix_pixels(damaged, model=model)[bad]
        assert_allclose(fills, case["filled"], atol=tolerance * image.max(), rtol=0)
    for case in reference["training"]:
        model = StationaryModel.train(image, stretched=case["stretched"])
        assert (model.n_selected, model.training_size) == (case["selected"], case["whole_windows"])
        assert model.mean_abs_residual == pytest.approx(case["mean_abs_residual"], rel=1e-4)
        assert_allclose([model.a, *np.atleast_1d(model.h)], [case["a"], *case["h"]], rtol=0.02)


def test_kernel_gives_bad_pixels_no_weight():
    bad = scattered((9, 9), 0.2)
    kernel = StationaryModel(10, 1).kernel(bad)
    assert kernel.sum() == pytest.approx(1)
    assert not kernel[bad].any()
    assert kernel[4, 4] == 0


def test_angle_turns_the_long_axis_toward_y():
    upright = StationaryModel(10, (3, 0.7), angle=np.pi / 2 * units.rad).kernel()
    assert_allclose(upright, StationaryModel(10, (0.7, 3)).kernel(), atol=1e-9)
    diagonal = StationaryModel(10, (3, 0.7), angle=45).kernel()
    assert diagonal[5, 5] > 0.2 > abs(diagonal[3, 5])


def test_own_covariance():
    own = StationaryModel(
        10, 2, covariance=lambda dx, dy, a, h: a**2 * np.exp(-np.hypot(dx, dy) / h)
    )
    assert_allclose(own.kernel(), StationaryModel(10, 2, covariance="ornstein_uhlenbeck").kernel())


def test_shot_noise_changes_no_fill():
    image, mask, model = stars(), scattered(fraction=0.1), StationaryModel(10, 1.5)
    ccd = CCDData(
        image, unit="adu", mask=mask, uncertainty=StdDevUncertainty(np.sqrt(image - 75 + 9))
    )
    assert_array_equal(fix_pixels(ccd, model=model).data, fix_pixels(image, mask, model=model))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"a": -1}, "a must"),
        ({"h": (1, 2, 3)}, "h must"),
        ({"h": "wide"}, "h must"),
        ({"width": 8}, "odd"),
        ({"width": 1001}, "width must"),
        ({"covariance": "matern"}, "squared_exponential"),
        ({"covariance": lambda dx, dy: dx}, "dx, dy, a, h"),
        ({"covariance": lambda dx, dy, a, h: dx}, "same at"),
        ({"angle": np.nan}, "angle must"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        StationaryModel(**{"a": 10, "h": 1} | options)
