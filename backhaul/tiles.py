"""The coarse grid and the tiles of the `regions` payload."""

import numpy as np

from backhaul.errors import MessageError
from backhaul.site import Site
from radio.arrays import Integers, Reals
from radio.geometry import Grid


def first_grid(site: Site) -> Grid:
    """The grid of the images that receivers send unasked."""
    regions = site.backhaul.payload == "regions"
    return site.grid.thinned(site.backhaul.coarse_step) if regions else site.grid


def tile_shape(site: Site) -> Integers:
    """Rows and columns: enough to reach past a coarse pixel's neighbours."""
    return np.minimum(2 * site.backhaul.coarse_step + 3, site.grid.shape)


def tile_pixels(site: Site, corners: Integers) -> tuple[Integers, Integers]:
    """The row and the column of each pixel of the tiles at `corners` [tile, (row, column)]."""
    shape = tile_shape(site)
    if corners.dtype.kind not in "iu" or np.any(corners + shape > site.grid.shape):
        raise MessageError("a tile lies outside the grid")
    pixels = corners[:, :, None] + np.indices(tuple(shape)).reshape(2, -1)
    return pixels[:, 0].ravel(), pixels[:, 1].ravel()


def tile_points(site: Site, corners: Integers) -> Reals:
    """The same pixels in metres, as [pixel, (x, y)]."""
    rows, columns = tile_pixels(site, corners)
    return np.column_stack([site.grid.x_m[columns], site.grid.y_m[rows]])
