"""Saving models, and reading files that are not what they should be."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scenes import field, scattered, sky, stars

from astrofix_ccd import AdaptiveModel, StationaryModel, fix_pixels, read_model

MODELS = [
    StationaryModel(12.3, (1.1, 2.7), angle=31, width=7),
    StationaryModel(5, 2, covariance=lambda dx, dy, a, h: a**2 / (1 + (dx**2 + dy**2) / h**2)),
    AdaptiveModel.train(stars(count=12)),
    AdaptiveModel.train(sky((3, 3))),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for number, model in enumerate(MODELS):
        model.write(folder / f"{number}.json")
    return folder


@given(number=st.integers(0, 3), seed=st.integers(0, 99))
def test_a_model_read_back_repairs_identically(folder, number, seed):
    ccd = field(mask=scattered(fraction=0.1, seed=seed))
    models = MODELS[number], read_model(folder / f"{number}.json")
    assert type(models[0]) is type(models[1])
    assert_array_equal(*(fix_pixels(ccd, model=model).data for model in models))


def test_version_1_as_documented(tmp_path):
    (tmp_path / "m").write_text(
        '{"format": "astrofix_ccd model", "version": 1, "kind": "stationary", "a": 3.02, '
        '"h": 0.72, "width": 9, "angle": 0, "covariance": "squared_exponential"}'
    )
    assert_array_equal(read_model(tmp_path / "m").kernel(), StationaryModel(3.02, 0.72).kernel())


def test_nothing_is_overwritten_unasked(folder):
    with pytest.raises(FileExistsError, match="overwrite=True"):
        MODELS[1].write(folder / "0.json")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[:60], "cut short"),
        (lambda text: b"", "cut short"),
        (lambda text: b"SIMPLE  = T", "not an astrofix_ccd model"),
        (lambda text: b"[" * 100_000, "not an astrofix_ccd model"),
        (lambda text: text.replace(b'"version": 1', b'"version": 99'), "newer"),
        (lambda text: text.replace(b'"width": 7', b'"width": 99999'), "damaged.*width"),
        (lambda text: text + b" " * 2**24, "over 16 MB"),
    ],
)
def test_a_wrong_file_says_what_is_wrong(folder, tmp_path, edit, message):
    (tmp_path / "m").write_bytes(edit((folder / "0.json").read_bytes()))
    with pytest.raises(ValueError, match=message):
        read_model(tmp_path / "m")


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    st.lists,
    max_leaves=4,
)


@settings(max_examples=150)
@given(number=st.integers(0, 3), value=values, data=st.data())
def test_fuzzed_files_work_or_are_refused(folder, number, value, data):
    parent = content = json.loads((folder / f"{number}.json").read_text())
    key = data.draw(st.sampled_from(sorted(content)))
    while isinstance(parent[key], list) and parent[key] and data.draw(st.integers(0, 3)):
        parent, key = parent[key], data.draw(st.integers(0, len(parent[key]) - 1))
    parent[key] = value
    (folder / "fuzzed").write_text(json.dumps(content))
    try:
        outcome = read_model(folder / "fuzzed")
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert outcome.startswith("cannot read")
    else:
        assert np.isfinite(fix_pixels(field(), model=outcome).data).all()
