"""Plans and prepares the tiled kernel: the tiles' size, the degree, and the arrays in lanes."""

import math
from typing import NamedTuple

import numpy as np

from radio.arrays import Integers, Reals
from radio.echoes import Echoes
from radio.geometry import Grid
from radio.kernels.layout import Images, Senders, aligned, by_axis, padded, share_out
from radio.kernels.phasors import NARROW, WIDE
from radio.kernels.series import degree_for, economised
from radio.kernels.tiled import POWERS_AT_ONCE, Groups, Scratch, image_tiles, weigh
from radio.kernels.tiles import Cut, Tiles, cut_into_tiles, possible_cuts


class Expansion(NamedTuple):
    """One way to image by tiles."""

    cost: float
    """Vector operations for each receiver, roughly."""
    cut: Cut
    degree: int
    carrier_per_m: float
    """k_c / 2π."""
    offsets_per_m: Reals
    """δ / 2π, as [pilot]."""


def cheapest_expansion(senders: Senders, where: Grid | Reals, coherent: bool) -> Expansion | None:
    """The best size of tile, or None where even the smallest is too wide for the band.

    The receivers have no say, so that each one's image is the same in any company.
    """
    carrier_per_m, offsets_per_m = _centred(senders, coherent)
    spread_rad_per_m = 2 * np.pi * float(np.abs(offsets_per_m).max())
    rows = int(_depths(senders).sum())
    options = []
    for cut in possible_cuts(where, spread_rad_per_m):
        degree = degree_for(spread_rad_per_m * cut.diameter_m)
        if degree is not None:
            expanding = cut.tiles * (rows * 25 + (rows + 2) * 10 * _blocks(degree))
            evaluating = cut.slots / NARROW * len(senders.count) * (2 * degree + 8)
            cost = expanding + evaluating + cut.tiles * len(senders.count) * 8
            options.append(Expansion(cost, cut, degree, carrier_per_m, offsets_per_m))
    return min(options, key=lambda option: option.cost, default=None)


def image_by_tiles(
    echoes: Echoes, senders: Senders, where: Grid | Reals, expansion: Expansion, images: Images
) -> None:
    tiles = cut_into_tiles(where, expansion.cut)
    groups, pilot = _grouped(senders, expansion, tiles.diameter_m)
    samples = aligned((len(echoes.samples), *pilot.shape), np.complex64)
    echoes.samples.astype(np.complex64, copy=False).take(pilot, axis=1, out=samples, mode="clip")

    def work(some: slice, first: int, end: int) -> None:
        scratch = _scratch(some.stop - some.start, groups, tiles)
        theirs = Images(images.layers[some], images.power[some])
        receivers_m = by_axis(echoes.receivers_m[some])
        image_tiles(receivers_m, samples[some], groups, tiles, (first, end), scratch, theirs)

    share_out(work, len(samples), len(tiles.starts) - 1)


def _centred(senders: Senders, coherent: bool) -> tuple[float, Reals]:
    """k_c / 2π and each pilot's δ / 2π."""
    turns = senders.turns_per_m
    if coherent:
        carrier = float(turns.min() + turns.max()) / 2
        return carrier, turns - carrier
    # |I_mn| does not depend on k_c, so each sender may take the middle of its own pilots.
    firsts = np.sort(senders.first)
    middles = (np.minimum.reduceat(turns, firsts) + np.maximum.reduceat(turns, firsts)) / 2
    return 0.0, turns - np.repeat(middles, np.diff(firsts, append=len(turns)))


def _depths(senders: Senders) -> Integers:
    """The rows that each group needs: its largest κ."""
    return np.maximum.reduceat(senders.count, np.arange(0, len(senders.count), NARROW))


def _blocks(degree: int) -> int:
    return math.ceil((degree + 1) / POWERS_AT_ONCE)


def _grouped(senders: Senders, expansion: Expansion, diameter_m: float) -> tuple[Groups, Integers]:
    """The senders in lanes, and the pilot that stands in each [row, lane]."""
    depths = _depths(senders)
    rows = np.append(0, np.cumsum(depths))
    group = np.repeat(np.arange(len(depths)), depths)
    rank = (np.arange(rows[-1]) - rows[group])[:, None]
    by_lane = padded(np.stack([senders.first, senders.count]), NARROW).reshape(2, -1, NARROW)
    first, count = by_lane[:, group]
    pilot = first + np.minimum(rank, count - 1)
    offsets_per_m = expansion.offsets_per_m.take(pilot, out=aligned(pilot.shape, np.float64))
    angles_rad = (offsets_per_m * (2 * np.pi * diameter_m)).astype(np.float32)
    weights = aligned((_blocks(expansion.degree), len(pilot), POWERS_AT_ONCE, NARROW))
    weigh(angles_rad, (rank < count).astype(np.float32), economised(expansion.degree), weights)
    places_m = padded(senders.places_m, NARROW)
    carrier, degree = expansion.carrier_per_m, expansion.degree
    return Groups(places_m, senders.layer, rows, offsets_per_m, weights, carrier, degree), pilot


def _scratch(receivers: int, groups: Groups, tiles: Tiles) -> Scratch:
    slots = int(np.diff(tiles.starts).max())
    table = (slots // WIDE, 3, WIDE)
    return Scratch(
        receivers=aligned((receivers, *table)),
        senders=aligned((NARROW, *table)),
        sums=aligned((receivers, *table)),
        turned=aligned((int(np.diff(groups.rows).max()), 2, NARROW)),
        coefficients=aligned((len(groups.weights) * POWERS_AT_ONCE, NARROW), np.complex64),
        pixels=aligned((slots,), np.complex64),
    )
