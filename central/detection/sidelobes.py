"""Drops the peaks that pass CFAR only because a stronger target casts a sidelobe there."""

import numpy as np

from central.detection.evidence import Evidence
from radio.arrays import Reals
from radio.probing import point_spread

_MOST_EXPLAINED = 0.5


def outside_guards(points_m: Reals, guard_m: float, most: int) -> list[int]:
    """The first `most` peaks, given strongest first, outside the guard squares of those before."""
    kept: list[int] = []
    for peak, point_m in enumerate(points_m):
        if (np.abs(points_m[kept] - point_m).max(axis=1) > guard_m).all():
            kept.append(peak)
        if len(kept) == most:
            break
    return kept


def above_sidelobes(evidence: Evidence, points_m: Reals, intensities: Reals) -> list[int]:
    """Which peaks of a coherent image, given strongest first, the stronger ones do not explain.

    The geometry gives the image of a lone target. Scaled to each kept peak and added in power,
    those images must stay below half of a peak's magnitude.
    """
    spread = sum(point_spread(each, points_m, evidence.wavelength_m) for each in evidence.apertures)
    powers = np.abs(spread) ** 2
    sidelobes = powers * (intensities / powers.diagonal())
    kept: list[int] = []
    for peak, intensity in enumerate(intensities):
        if sidelobes[peak, kept].sum() < _MOST_EXPLAINED**2 * intensity:
            kept.append(peak)
    return kept
