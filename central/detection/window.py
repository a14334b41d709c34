"""CFAR's training ring: the cells of a square window, less a guard square, that exist."""

import math
from dataclasses import dataclass

import numpy as np

from radio.arrays import Integers, Reals
from radio.geometry import Grid


@dataclass(frozen=True)
class Window:
    """Half-widths in pixels, on a grid."""

    grid: Grid
    guard: int
    outer: int

    @classmethod
    def of(cls, grid: Grid, guard_m: float, training_m: float) -> "Window":
        """Half-widths rounded down to pixels. The ring is at least one pixel wide."""
        guard, outer = (
            min(math.floor(width_m / grid.spacing_m + 1e-6), max(grid.shape))
            for width_m in (guard_m, training_m)
        )
        return cls(grid, guard, max(outer, guard + 1))

    def means(self, intensity: Reals) -> Reals:
        """The mean of each cell's ring, or inf where it has none, as [y, x]."""
        sums = np.pad(intensity.cumsum(axis=0, dtype=float).cumsum(axis=1), ((1, 0), (1, 0)))
        outer_sums, outer_counts = _boxes(sums, self.outer)
        guard_sums, guard_counts = _boxes(sums, self.guard)
        counts = outer_counts - guard_counts
        # The floor is the rounding error of the running sums.
        totals = np.maximum(outer_sums - guard_sums, 1e-14 * sums[-1, -1])
        return np.where(counts > 0, totals / np.maximum(counts, 1), np.inf)

    def strips(self, rows: Integers, columns: Integers) -> tuple[Integers, Integers]:
        """The four rectangles that make up each cell's ring; some may be empty.

        Returns their first cells and their sizes, both as [cell, strip, (column, row)].
        """
        guard, outer = self.guard, self.outer
        starts = [(-outer, -outer), (guard + 1, -outer), (-guard, guard + 1), (-outer, -guard)]
        ends = [(guard, -guard - 1), (outer, guard), (outer, outer), (-guard - 1, outer)]
        cells, size = np.column_stack([columns, rows])[:, None], self.grid.shape[::-1]
        first = np.clip(cells + starts, 0, size)
        return first, np.clip(cells + ends + 1, 0, size) - first


def _boxes(sums: Reals, half: int) -> tuple[Reals, Integers]:
    """The sum and the number of cells in the square around each cell, from running sums."""
    (top, bottom), (left, right) = (
        np.clip(np.arange(size - 1) + np.array([[-half], [half + 1]]), 0, size - 1)
        for size in sums.shape
    )
    bands = sums[bottom] - sums[top]
    return bands.take(right, axis=1) - bands.take(left, axis=1), np.outer(
        bottom - top, right - left
    )
