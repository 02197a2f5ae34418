"""A FITS file's changed copy: a few pixels and cards replaced, and some extensions appended."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
from astropy.io import fits

from .._threads import stop_if_asked
from .fitsfile import FitsFile
from .hdubytes import BLOCK, Cards, plain_data, recompress, split_hdu, with_checksums


@dataclass
class Patch:
    """New physical values at some flat indices of an image, and cards to set (None removes)."""

    index: np.ndarray
    values: np.ndarray
    cards: Mapping[str, tuple[Any, str] | None] = field(default_factory=dict)


class Rewrite:
    """Collects changes, which are small, so that only one image need be in memory at a time."""

    def __init__(self, file: FitsFile) -> None:
        self.file = file
        self.patches: dict[int, Patch] = {}
        self.appended: list[tuple[str, bytes]] = []

    def next_version(self, name: str) -> int:
        names = [*map(self.file.name, range(len(self.file.hdus))), *(n for n, _ in self.appended)]
        return names.count(name) + 1

    def append(self, hdu: Any) -> None:
        cards, data = split_hdu(hdu)
        cards.set("CHECKSUM", "")
        self.appended.append((hdu.name, with_checksums(cards, data) + data))

    def write(self, out: IO[bytes]) -> None:
        for number, (start, _, end) in enumerate(self.file.spans):
            patch = self.patches.get(number)
            if patch is not None and (len(patch.index) or patch.cards):
                out.writelines(self._patched(number, patch))
            else:
                self._copy(out, start, end)
                ascii_table = isinstance(self.file.hdus[number], fits.TableHDU)
                out.write((b" " if ascii_table else b"\0") * max(end - self.file.size, 0))
        out.writelines(raw for _, raw in self.appended)
        # Stray bytes after the last HDU stay last, where they cannot hide the new ones.
        self._copy(out, self.file.spans[-1][2], self.file.size)

    def _copy(self, out: IO[bytes], start: int, end: int) -> None:
        for position in range(start, end, 2**22):
            stop_if_asked()
            out.write(self.file.read(position, min(position + 2**22, end)))

    def _patched(self, number: int, patch: Patch) -> tuple[bytes, bytes]:
        stop_if_asked()
        start, data_start, end = self.file.spans[number]
        cards = Cards(self.file.read(start, data_start))
        if len(patch.index):
            stored = np.require(self.file.stored(number), requirements=["C", "W"])
            scaling = self.file.scaling(number)
            stored.flat[patch.index] = scaling.store(patch.values, patch.index, stored)
            compressed = isinstance(self.file.hdus[number], fits.CompImageHDU)
            data = recompress(cards, stored) if compressed else plain_data(stored)
        else:
            data = self.file.read(data_start, end)
            data += bytes(-len(data) % BLOCK)
        for key, card in patch.cards.items():
            if card is None:
                cards.remove([key])
            else:
                cards.set(key, *card)
        if number == 0 and self.file.card(0, "EXTEND") is not True:
            cards.set("EXTEND", True, at=3 + len(self.file.shape(0)))
        return with_checksums(cards, data), data
