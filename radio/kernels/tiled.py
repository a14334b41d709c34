"""The loops of back-projection by one short polynomial for each pair and tile.

Write k_s = k_c + δ_s. Over a tile of diameter Ø, the path by way of pixel r is D + Øv, where D
is the path by way of the tile's centre and |v| ≤ 1. Then

    I_mn[r] = exp(jk_c d_m) exp(jk_c d_n) Σ_s z_s exp(jδ_s D) exp(jδ_s Ø v)
            ≈ exp(jk_c d_m) exp(jk_c d_n) Σ_q c_q v^q.

The carriers and v = v_m + v_n come from tables for each AP, and the c_q serve the whole tile.
So a pixel costs the same for any κ and any frequencies.
"""

import math
from typing import NamedTuple

import numpy as np

from radio.arrays import Complexes, Integers, Reals
from radio.kernels.compiling import compiled_in_place, inlined
from radio.kernels.lanes import Vector, imag, item, join, load, real, single, spread, store
from radio.kernels.layout import Images
from radio.kernels.phasors import NARROW, WIDE, phasor, ranges
from radio.kernels.tiles import Tiles

POWERS_AT_ONCE = 4
_REAL, _IMAG, _OFFSET, _POWER = 0, 1, 2, 2
_ZERO = np.float32(0)


class Groups(NamedTuple):
    """Senders in groups of NARROW, one to a lane. A row holds one pilot of each in its group."""

    places_m: Reals
    """[(x, y, height), sender], padded to whole groups."""
    layer: Integers
    """As in `Senders`."""
    rows: Integers
    """Each group's first row, and then the number of rows."""
    offsets_per_m: Reals
    """δ / 2π, as [row, lane]."""
    weights: Reals
    """What `weigh` gives, as [block of powers, row, power, lane]."""
    carrier_per_m: float
    """k_c / 2π."""
    degree: int


class Scratch(NamedTuple):
    """One thread's working memory. Tables are [AP, vector, plane, lane] over one tile."""

    receivers: Reals
    """Tables with the planes Re and Im of exp(jk_c d), and the AP's share of v."""
    senders: Reals
    """The same for one group."""
    sums: Reals
    """Tables with the planes Re and Im of the open layer, and the power."""
    turned: Reals
    """z exp(jδD) for one group, as [row, (Re, Im), lane]."""
    coefficients: Complexes
    """c, as [q, lane]."""
    pixels: Complexes
    """A finished layer, as [slot in tile]."""


@compiled_in_place
def weigh(angles_rad: Reals, present: Reals, series: Reals, weights: Reals) -> None:
    """w_q = Σ_i E[q, i] θ^i for each θ = δØ in [row, lane], or 0 in a lane without a pilot."""
    for row in range(angles_rad.shape[0]):
        angle = load(angles_rad, (row, 0), NARROW)
        for q in range(series.shape[0]):
            weight = spread(_ZERO, NARROW)
            for i in range(series.shape[1] - 1, -1, -1):
                weight = weight * angle + item(series, (q, i))
            weight = weight * load(present, (row, 0), NARROW)
            store(weights, (q // POWERS_AT_ONCE, row, q % POWERS_AT_ONCE, 0), weight)


@compiled_in_place
def image_tiles(
    receivers_m: Reals,
    samples: Complexes,
    groups: Groups,
    tiles: Tiles,
    span: tuple[int, int],
    scratch: Scratch,
    images: Images,
) -> None:
    """Fill the tiles in `span`, from samples [receiver, row, lane]."""
    senders = groups.layer.shape[0] - 1
    for tile in range(span[0], span[1]):
        start = item(tiles.starts, (tile,))
        slots = item(tiles.starts, (tile + 1,)) - start
        for m in range(samples.shape[0]):
            _tabulate(receivers_m, m, tiles, tile, groups.carrier_per_m, scratch.receivers, m)
        for first in range(0, senders, NARROW):
            end = min(first + NARROW, senders)
            for n in range(first, end):
                _tabulate(
                    groups.places_m,
                    n,
                    tiles,
                    tile,
                    groups.carrier_per_m,
                    scratch.senders,
                    n - first,
                )
            out_m = ranges(groups.places_m, first, tiles.centres_m, tile)
            for m in range(samples.shape[0]):
                paths_m = out_m + _distance(receivers_m, m, tiles.centres_m, tile)
                _expand(samples, m, paths_m, groups, first // NARROW, scratch)
                opened = first
                for n in range(first, end):
                    layer = item(groups.layer, (n,))
                    closes = layer != item(groups.layer, (n + 1,))
                    if closes or n + 1 == end:
                        lanes = (opened - first, n + 1 - first)
                        _add_pairs(scratch, m, lanes, slots // WIDE, groups.degree, images)
                        opened = n + 1
                    if closes and images.layers.shape[1]:
                        _close_layer(scratch, m, tiles.point, start, slots, images.layers, layer)
        if images.power.shape[1]:
            for m in range(samples.shape[0]):
                _close_power(scratch.sums, m, tiles.point, start, slots, images.power)


@inlined
def _distance(first_m: Reals, first: int, second_m: Reals, second: int) -> float:
    square = 0.0
    for axis in range(3):
        gap_m = item(first_m, (axis, first)) - item(second_m, (axis, second))
        square += gap_m * gap_m
    return math.sqrt(square)


@inlined
def _load_planes(table: Reals, ap: int, vector: int) -> Vector:
    return join(
        load(table, (ap, vector, _REAL, 0), WIDE), load(table, (ap, vector, _IMAG, 0), WIDE)
    )


@inlined
def _tabulate(
    aps_m: Reals, ap: int, tiles: Tiles, tile: int, carrier_per_m: float, table: Reals, entry: int
) -> None:
    """exp(jk_c d) and (d − d_centre) / Ø from one AP to each pixel of a tile."""
    centre_m = _distance(aps_m, ap, tiles.centres_m, tile)
    start = item(tiles.starts, (tile,))
    for slot in range(0, item(tiles.starts, (tile + 1,)) - start, NARROW):
        lengths_m = ranges(tiles.places_m, start + slot, aps_m, ap)
        carrier = phasor(lengths_m * carrier_per_m)
        vector, lane = slot // WIDE, slot % WIDE
        store(table, (entry, vector, _REAL, lane), real(carrier))
        store(table, (entry, vector, _IMAG, lane), imag(carrier))
        offset = single(lengths_m - centre_m) * (1 / tiles.diameter_m)
        store(table, (entry, vector, _OFFSET, lane), offset)


@inlined
def _expand(
    samples: Complexes, m: int, paths_m: Vector, groups: Groups, group: int, scratch: Scratch
) -> None:
    """c_q = j^(q mod 2) Σ_s z_s exp(jδ_s D) w_qs, for one receiver and a group of senders."""
    first = item(groups.rows, (group,))
    rows = item(groups.rows, (group + 1,)) - first
    turned, weights = scratch.turned, groups.weights
    for row in range(rows):
        turns = paths_m * load(groups.offsets_per_m, (first + row, 0), NARROW)
        z = load(samples, (m, first + row, 0), NARROW) * phasor(turns)
        store(turned, (row, _REAL, 0), real(z))
        store(turned, (row, _IMAG, 0), imag(z))
    for block in range(weights.shape[0]):
        c0 = c1 = c2 = c3 = join(spread(_ZERO, NARROW), spread(_ZERO, NARROW))
        for row in range(rows):
            z = join(load(turned, (row, _REAL, 0), NARROW), load(turned, (row, _IMAG, 0), NARROW))
            c0 += z * load(weights, (block, first + row, 0, 0), NARROW)
            c1 += z * load(weights, (block, first + row, 1, 0), NARROW)
            c2 += z * load(weights, (block, first + row, 2, 0), NARROW)
            c3 += z * load(weights, (block, first + row, 3, 0), NARROW)
        q = block * POWERS_AT_ONCE
        store(scratch.coefficients, (q, 0), c0)
        store(scratch.coefficients, (q + 1, 0), join(imag(c1) * -1, real(c1)))
        store(scratch.coefficients, (q + 2, 0), c2)
        store(scratch.coefficients, (q + 3, 0), join(imag(c3) * -1, real(c3)))


@inlined
def _polynomial(scratch: Scratch, m: int, n: int, vector: int, degree: int) -> Vector:
    """Σ_q c_q v^q by Horner's rule."""
    v = load(scratch.receivers, (m, vector, _OFFSET, 0), WIDE)
    v += load(scratch.senders, (n, vector, _OFFSET, 0), WIDE)
    value = spread(item(scratch.coefficients, (degree, n)), WIDE)
    for q in range(degree - 1, -1, -1):
        value = value * v + item(scratch.coefficients, (q, n))
    return value


@inlined
def _add_pairs(
    scratch: Scratch, m: int, lanes: tuple[int, int], vectors: int, degree: int, images: Images
) -> None:
    """Add some senders' images to one receiver's sums, still without exp(jk_c d_m)."""
    sums = scratch.sums
    for vector in range(vectors):
        field = _load_planes(sums, m, vector)
        for n in range(lanes[0], lanes[1]):
            value = _polynomial(scratch, m, n, vector, degree)
            if images.layers.shape[1]:
                field += value * _load_planes(scratch.senders, n, vector)
            if images.power.shape[1]:
                power = load(sums, (m, vector, _POWER, 0), WIDE)
                power = power + real(value) * real(value) + imag(value) * imag(value)
                store(sums, (m, vector, _POWER, 0), power)
        store(sums, (m, vector, _REAL, 0), real(field))
        store(sums, (m, vector, _IMAG, 0), imag(field))


@inlined
def _close_layer(
    scratch: Scratch, m: int, point: Integers, start: int, slots: int, layers: Complexes, layer: int
) -> None:
    """Multiply the open layer by exp(jk_c d_m), move it to the result, and clear it."""
    for vector in range(slots // WIDE):
        field = _load_planes(scratch.sums, m, vector) * _load_planes(scratch.receivers, m, vector)
        store(scratch.pixels, (vector * WIDE,), field)
        store(scratch.sums, (m, vector, _REAL, 0), spread(_ZERO, WIDE))
        store(scratch.sums, (m, vector, _IMAG, 0), spread(_ZERO, WIDE))
    for slot in range(slots):
        store(layers, (m, layer, item(point, (start + slot,))), load(scratch.pixels, (slot,), 1))


@inlined
def _close_power(
    sums: Reals, m: int, point: Integers, start: int, slots: int, power: Reals
) -> None:
    """Move the power to the result, and clear it."""
    for slot in range(slots):
        index = (m, slot // WIDE, _POWER, slot % WIDE)
        store(power, (m, item(point, (start + slot,))), load(sums, index, 1))
        store(sums, index, spread(_ZERO, 1))
