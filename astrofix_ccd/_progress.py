"""A progress bar for long runs."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from astropy.utils.console import ProgressBar

Item = TypeVar("Item")


def with_progress(items: Iterable[Item], total: int, show: bool) -> Iterator[Item]:
    """Yield the items, and draw a bar on standard error if that is a terminal."""
    if not (show and total and sys.stderr and sys.stderr.isatty()):
        yield from items
        return
    with ProgressBar(total, file=sys.stderr) as bar:
        for item in items:
            yield item
            bar.update()
