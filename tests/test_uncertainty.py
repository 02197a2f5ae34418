"""Uncertainty in and out."""

import numpy as np
import pytest
from astropy import units
from astropy.nddata import (
    CCDData,
    InverseVariance,
    StdDevUncertainty,
    UnknownUncertainty,
    VarianceUncertainty,
)
from numpy.testing import assert_allclose, assert_array_equal
from scenes import NOISE, SKY, box, field, scattered, sky

from astrofix_ccd import fix_pixels
from astrofix_ccd.validation._simulate import star_field


def test_one_sigma_covers_two_thirds(model):
    truth, mask = star_field(640, 830, 1.5, np.random.default_rng(0)), scattered((640, 640), 0.04)
    fixed = fix_pixels(CCDData(truth, unit="adu"), mask, model=model, uncertainty=True)
    sigma, bright = fixed.uncertainty.array, truth > 1000
    for region in (bright, truth < 260):
        assert 0.6 < (np.abs(fixed.data - truth) < sigma)[mask & region].mean() < 0.77
        assert np.median((sigma / np.sqrt(truth))[~mask & region]) == pytest.approx(1, abs=0.25)
    assert np.median(sigma[mask & bright]) > 2 * np.median(sigma[mask & ~bright])


def test_asking_for_uncertainty_changes_no_fill(model):
    assert_array_equal(
        fix_pixels(field(), model=model, uncertainty=True).data,
        fix_pixels(field(), model=model).data,
    )


def test_a_neighbour_with_a_huge_error_counts_for_nothing(model):
    ccd = field(
        mask=box((64, 64), np.s_[10, 10]), uncertainty=StdDevUncertainty(np.full((64, 64), NOISE))
    )
    ccd.data[:22, :22] = sky((22, 22))
    ccd.data[10, 11] += 3000
    ccd.uncertainty.array[10, 11] = 5000
    fixed = fix_pixels(ccd, model=model)
    assert abs(fixed.data[10, 10] - SKY) < 3 * NOISE
    assert fixed.uncertainty.array[10, 10] < 4 * NOISE
    assert fixed.data[10, 11] == ccd.data[10, 11]


def test_infinite_variance_is_neither_used_nor_repaired(model):
    results = []
    for value in (0, 1e9):
        ccd = field(
            mask=box((64, 64), np.s_[10, 10]), uncertainty=InverseVariance(np.full((64, 64), 0.04))
        )
        ccd.data[10, 11], ccd.uncertainty.array[10, 11] = value, 0
        results.append(fix_pixels(ccd, model=model).data)
        assert results[-1][10, 11] == value
    assert results[0][10, 10] == results[1][10, 10]


def test_stated_errors_set_the_noise_level(model):
    ccd = field(uncertainty=StdDevUncertainty(np.full((64, 64), 50.0)))
    assert np.median(fix_pixels(ccd, model=model).uncertainty.array[ccd.mask]) == pytest.approx(
        50, rel=0.1
    )


def test_another_unit_is_kept():
    plain, scaled = (
        fix_pixels(
            field(
                uncertainty=VarianceUncertainty(
                    np.full((64, 64), 25 / k**2), unit=(k * units.adu) ** 2
                )
            )
        )
        for k in (1, 1000)
    )
    assert scaled.uncertainty.unit == units.Unit(1e6 * units.adu**2)
    assert_allclose(scaled.uncertainty.array * 1e6, plain.uncertainty.array)


def test_it_can_be_left_off_or_refused():
    stated = field(uncertainty=StdDevUncertainty(np.ones((64, 64))))
    assert fix_pixels(stated, uncertainty=False).uncertainty is None
    with pytest.raises(TypeError, match="StdDevUncertainty"):
        fix_pixels(field(uncertainty=UnknownUncertainty(np.ones((64, 64)))))
    with pytest.raises(TypeError, match="needs a CCDData"):
        fix_pixels(sky(), uncertainty=True)


def test_noise_seed_gives_a_hole_the_scatter_of_the_sky(model):
    image, mask = sky((96, 96)), box((96, 96), np.s_[30:60, 30:60])
    first, again, other = (fix_pixels(image, mask, model=model, noise_seed=s) for s in (0, 0, 1))
    assert first[mask].std() == pytest.approx(NOISE, rel=0.12)
    assert_array_equal(first, again)
    assert (first != other)[mask].all()
    assert fix_pixels(image, mask, model=model)[mask].std() < NOISE / 2
