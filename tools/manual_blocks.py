"""Write a generated block into a page of the manual, between two comments that name it."""

import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def with_block(text, name, block):
    pattern = rf"(^\.\. begin {re.escape(name)},[^\n]*\n).*?(^\.\. end {re.escape(name)}$)"
    if not (found := re.search(pattern, text, re.M | re.S)):
        raise ValueError(f"the page has no block named {name!r}")
    return f"{text[: found.end(1)]}\n{block.rstrip()}\n\n{text[found.start(2) :]}"


def write_block(page, name, block):
    path = DOCS / page
    path.write_text(with_block(path.read_text("utf-8"), name, block), "utf-8")


def simple_table(heading, rows):
    rows = [[cell or ".." for cell in heading], *rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule, first, *rest = (
        " ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in [["=" * width for width in widths], *rows]
    )
    return "\n".join([rule, first, rule, *rest, rule])


def list_table(heading, rows):
    """For long cells, which a simple table cannot wrap."""
    lines = [".. list-table::", "   :header-rows: 1", ""]
    for first, *rest in [heading, *rows]:
        lines += [f"   * - {first}", *(f"     - {cell}".rstrip() for cell in rest)]
    return "\n".join(lines)
