"""The looks that a fused image adds up, and how they correlate a cell with its training ring.

A fused image is Σ_l |Σ_{i ∈ l} z_i ψ_i(r)|², with ψ = exp(jk (d_n + d_m)). A look l is all
samples, one pair's, or those between two clock groups. On noise the intensities at r and r′
have the covariance Σ_l |Σ_{i ∈ l} σ_l² ψ_i(r) ψ_i*(r′)|².
"""

from dataclasses import dataclass

import numpy as np

from central.detection.evidence import Evidence
from central.detection.window import Window
from radio.arrays import Integers, Reals
from radio.band import wavenumbers
from radio.geometry import distances, heights
from radio.probing import pilot_edges
from radio.randomness import generator

_COUPLES = 8192
_TERMS = 300_000
"""How many couples all cells together may use, which fixes the cost of a threshold map."""
_LATTICE = np.column_stack([np.arange(8) + 0.5, (3 * np.arange(8) + 1.5) % 8]) / 8
"""Eight points that cover the unit square evenly, with the centre as their mean."""


@dataclass(frozen=True)
class Looks:
    """An image's looks, with a random choice of couples of samples that share a look."""

    shares: Reals
    """Each look's share of the noise."""
    varying: float
    """The share of the variance that comes from couples; the rest is alike in all cells."""
    places_m: Reals
    """[AP, (x, y, height)]"""
    aps: Integers
    """The rows of `places_m` for (n_i, m_i, n_j, m_j), as [couple, 4]."""
    k: Reals
    """The wavenumbers of samples i and j, as [couple, 2]."""

    def count(self, rate: float) -> float:
        """K, the number of equal looks whose sum has as heavy a tail as these have at `rate`.

        Sums of exponentials are matched by their Chernoff exponents: with w the shares and
        x = Σ w / (1 − sw), it is sx + Σ ln(1 − sw), and K (x − 1 − ln x) for K equal ones.
        """
        shares, exponent = self.shares, -np.log(rate)
        low, high = 0.0, 1 / shares.max()
        for _ in range(20):
            tilt = (low + high) / 2
            level = (shares / (1 - tilt * shares)).sum()
            reached = tilt * level + np.log1p(-tilt * shares).sum()
            low, high = (tilt, high) if reached < exponent else (low, tilt)
        return max(1.0, float(reached / (level - 1 - np.log(level))))

    def correlations(self, window: Window, rows: Integers, columns: Integers) -> Reals:
        """The mean correlation of each cell with its ring, and within its ring, as [2, cell]."""
        from radio.kernels.responses import ring_moments

        points_m, shares = _ring_samples(window, rows, columns)
        each = min(_COUPLES, max(64, _TERMS // len(rows)))
        moments = np.empty((len(rows), 3))
        for cell in range(len(rows)):
            # Cells take turns through the couples, so that their errors average out.
            start = cell % (_COUPLES // each) * each
            aps, k = self.aps[start : start + each], self.k[start : start + each]
            ranges = distances(self.places_m, points_m[cell])
            moments[cell] = ring_moments(ranges, aps, k, shares[cell])
        return 1 - self.varying * (1 - np.array([moments[:, :2].mean(axis=1), moments[:, 2]]))


def find_looks(evidence: Evidence) -> Looks | None:
    """The looks of an image of noise, or None where each is one sample and the image is flat.

    Weighting looks by their measured energy would take a target's own echo for noise, and the
    few pairs beside it would then raise the threshold above its peak.
    """
    places_m, k, pairs = _pairs(evidence)
    look, _, _, _, pilots = pairs
    sizes = np.bincount(look, pilots).astype(float)
    shares = sizes / sizes.sum()
    weights = shares**2 * (1 - 1 / sizes)
    if not weights.sum():
        return None
    random = generator(0, "cfar couples")
    marks = (random.permutation(_COUPLES) + 0.5) / _COUPLES
    chosen = np.searchsorted(np.cumsum(weights), marks * weights.sum())
    size = sizes[chosen].astype(int)
    first = random.integers(size)
    within = np.column_stack([first, (first + random.integers(1, size)) % size])
    # Samples are numbered look after look, and within a look pair after pair.
    _, transmitter, receiver, start, pilots = pairs[:, np.argsort(look, kind="stable")]
    samples = (np.cumsum(sizes) - sizes).astype(int)[chosen, None] + within
    ends = np.cumsum(pilots)
    pair = np.searchsorted(ends, samples, side="right")
    aps = np.stack([transmitter[pair], receiver[pair]], axis=2).reshape(-1, 4)
    return Looks(
        shares=shares,
        varying=weights.sum() / (shares**2).sum(),
        places_m=places_m,
        aps=aps,
        k=k[start[pair] + samples - (ends - pilots)[pair]],
    )


def _pairs(evidence: Evidence) -> tuple[Reals, Reals, Integers]:
    """All APs' places, all pilots' wavenumbers, and a table of the pairs, receiver by receiver.

    The table's rows are: look, transmitter's place, receiver's place, first pilot, pilot count.
    """
    places, tables, rows, pilots = [], [], 0, 0
    groups = iter(evidence.receiver_groups)
    for aperture, sending in zip(evidence.apertures, evidence.transmitter_groups, strict=True):
        edges, count = pilot_edges(aperture), len(aperture.transmitters_m)
        hearing = np.fromiter(groups, int, len(aperture.receivers_m))[:, None]
        transmitters = rows + np.arange(count)
        receivers = rows + count + np.arange(len(hearing))[:, None]
        look = (hearing << 32) + sending if evidence.fusion == "clustered" else 0
        table = np.broadcast_arrays(
            look, transmitters, receivers, pilots + edges[:-1], np.diff(edges)
        )
        tables.append(np.array(table).reshape(5, -1))
        for aps_m in (aperture.transmitters_m, aperture.receivers_m):
            places.append(np.column_stack([aps_m[:, :2], heights(aps_m)]))
        rows, pilots = rows + count + len(hearing), pilots + edges[-1]
    pairs = np.hstack(tables)
    if evidence.fusion == "clustered":
        pairs[0] = np.unique(pairs[0], return_inverse=True)[1]
    elif evidence.fusion == "noncoherent":
        pairs[0] = np.arange(pairs.shape[1])
    frequencies_hz = np.concatenate([each.frequencies_hz for each in evidence.apertures])
    return np.vstack(places), wavenumbers(frequencies_hz.astype(float)), pairs


def _ring_samples(window: Window, rows: Integers, columns: Integers) -> tuple[Reals, Reals]:
    """Two samplings of each ring and then the cell [cell, point, (x, y)], and their shares."""
    first, sizes = window.strips(rows, columns)
    lattices = np.array([_LATTICE, _LATTICE * (1, -1) + (0, 1)])[:, None]
    cells = first[:, None, :, None] + np.floor(lattices * sizes[:, None, :, None])
    own = np.column_stack([columns, rows])[:, None]
    cells = np.concatenate([cells.reshape(len(rows), -1, 2), own], axis=1)
    areas = sizes.prod(axis=2)
    shares = areas / (len(_LATTICE) * np.maximum(areas.sum(axis=1, keepdims=True), 1))
    grid = window.grid
    points_m = cells * grid.spacing_m + (grid.left_m, grid.bottom_m)
    return points_m, np.tile(np.repeat(shares, len(_LATTICE), axis=1), 2)
