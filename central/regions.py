"""The `regions` payload: which tiles to ask for, and the image that they make."""

import numpy as np

from backhaul.site import Site
from backhaul.tiles import tile_shape
from central.detection.peaks import local_maxima
from radio.arrays import Integers, Reals


def choose_tiles(site: Site, coarse: Reals) -> Integers:
    """Tiles around the strongest peaks of `coarse[y, x]`, as [tile, (row, column)]."""
    peaks = np.column_stack(local_maxima(coarse))[: site.backhaul.tiles]
    shape = tile_shape(site)
    return np.clip(peaks * site.backhaul.coarse_step - shape // 2, 0, site.grid.shape - shape)


def enlarge(site: Site, coarse: Reals) -> Reals:
    """`coarse[y, x]` on the full grid, interpolated linearly along each axis."""
    for count in site.grid.shape:
        below, part = np.divmod(np.arange(count), site.backhaul.coarse_step)
        share = (part / site.backhaul.coarse_step)[:, None]
        above = np.minimum(below + 1, len(coarse) - 1)
        coarse = ((1 - share) * coarse[below] + share * coarse[above]).T
    return coarse
