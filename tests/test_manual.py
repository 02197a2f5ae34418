"""The generated parts of the manual agree with the code."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.skipif(not (ROOT / "docs").exists(), reason="needs the checkout")
def test_the_reference_is_up_to_date(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    from manual_blocks import with_block
    from write_reference import BLOCKS

    for (page, name), make in BLOCKS.items():
        text = (ROOT / "docs" / page).read_text("utf-8")
        assert with_block(text, name, make()) == text, "run python tools/write_reference.py"
