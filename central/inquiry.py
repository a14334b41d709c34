"""Gathers the answers to one of the detector's queries."""

import numpy as np

from backhaul.packing import pack
from backhaul.queries import Answer, Query, ScanAnswer, ScanQuery


class Answers:
    """Scans are images, so they are added up as they come, and handed on as one answer."""

    def __init__(self, query: Query) -> None:
        self._pixels = query.grid.size if isinstance(query, ScanQuery) else 0
        self._field = np.zeros(self._pixels, complex)
        self._kept: list[Answer] = []

    @property
    def reply_bytes(self) -> int:
        """The size of a scan before it is packed."""
        return 8 * self._pixels

    def take(self, answer: Answer) -> None:
        if isinstance(answer, ScanAnswer):
            self._field += answer.field.unpack(self._pixels)
            self._kept = self._kept or [answer]
        else:
            self._kept.append(answer)

    def all(self) -> list[Answer]:
        """By ascending AP id."""
        if self._pixels:
            return [
                ScanAnswer(each.frame, each.ap, pack(self._field, "c16")) for each in self._kept
            ]
        return sorted(self._kept, key=lambda answer: answer.ap)
