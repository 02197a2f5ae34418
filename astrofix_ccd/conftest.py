"""The examples in the manual and the docstrings run beside the sample night."""

from pathlib import Path

import pytest

from .validation._sample_night import write_sample_night


@pytest.fixture(autouse=True)
def night(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    write_sample_night(tmp_path)
