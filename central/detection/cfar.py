"""Cell-averaging CFAR, with a threshold law for correlated cells and any number of looks."""

import numpy as np

from central.detection.evidence import Evidence
from central.detection.looks import Looks, find_looks
from central.detection.peaks import local_maxima, summits
from central.detection.sidelobes import above_sidelobes, outside_guards
from central.detection.window import Window
from radio.arrays import Integers, Reals
from scenarios.schema import Detection

_LEAST_FACTOR = 1.001
"""A smaller contrast is within the rounding of a float32 image."""


def cfar(evidence: Evidence, settings: Detection) -> tuple[Reals, str | None]:
    """The peaks above their thresholds, strongest first, and why there can be none, if so."""
    image = evidence.image
    window = Window.of(image.grid, settings.guard_m, settings.training_m)
    factors = threshold_factors(evidence, window, settings.false_alarm_rate)
    if factors is None:
        return np.empty((0, 2)), "the image is flat: its looks have one pilot each"
    levels = factors * window.means(image.intensity)
    if np.isinf(levels).all():
        return np.empty((0, 2)), "detection.guard_m covers the image, so CFAR has no training cell"
    cells = np.array(local_maxima(image.intensity))
    rows, columns = cells[:, image.intensity[*cells] > levels[*cells]]
    points_m, heights = summits(image, rows, columns)
    # Twice the cap leaves room for sidelobes.
    alone = outside_guards(points_m, settings.guard_m, 2 * settings.max_targets)
    kept = above_sidelobes(evidence, points_m[alone], heights[alone], factors[rows, columns][alone])
    return points_m[alone][kept], None


def threshold_factors(evidence: Evidence, window: Window, rate: float) -> Reals | None:
    """τ [y, x], by which noise exceeds its ring's mean at `rate`, or None for a flat image."""
    looks = find_looks(evidence)
    if looks is None:
        return None
    factors = _factor_map(looks, window, rate, evidence.fusion == "coherent")
    if evidence.fusion != "coherent" and evidence.bits:
        # Quantised intensities are off by up to half a step, of a range up to twice their mean.
        factors += 2.0**-evidence.bits
    return factors


def threshold_law(looks: float, with_cell: Reals, within: Reals, rate: float) -> Reals:
    """τ such that a cell X exceeds τ times its ring's mean Y with probability `rate`.

    X has K looks, c is its mean correlation with the ring, and v the mean within the ring. Then
    Y ≈ cX + (1 − c)Y′, with Y′ the mean of N = (1 − c)² / (v − c²) independent cells, and
    τ = F / (1 − c + cF) for the quantile F of F(2K, 2KN). Where N < 1, the ring is in effect one
    other cell, correlated with X. X − τY then has two eigenvalues, whose ratio is F(2K, 2K).
    """
    from scipy.special import betaincinv

    c = np.clip(with_cell, 0, 1 - 1e-12)
    v = np.clip(within, c**2 + 1e-5 * (1 - c) ** 2, 1)
    cells = (1 - c) ** 2 / np.maximum(v - c**2, 1e-30)
    enough = np.maximum(cells, 1)
    quantile = enough * (1 / betaincinv(looks * enough, looks, rate) - 1)
    factor = quantile / (1 - c + c * quantile)
    # τ solves (1 − v)τ²/2 − (1 − c)τ + (τ − 1)² F / (F − 1)² = 0.
    ratio = quantile / np.maximum(quantile - 1, 1e-6) ** 2
    root = np.sqrt((1 - c) ** 2 + 2 * ratio * np.maximum(1 - 2 * c + v, 0))
    paired = (2 * ratio + 1 - c + np.sign(quantile - 1) * root) / (2 * ratio + 1 - v)
    return np.where(cells < 1, paired, factor)


def _factor_map(looks: Looks, window: Window, rate: float, coherent: bool) -> Reals:
    """τ as [y, x], interpolated between anchor cells."""
    height, width = window.grid.shape
    rows, columns = _anchors(height, window, coherent), _anchors(width, window, coherent)
    cells = np.repeat(rows, len(columns)), np.tile(columns, len(rows))
    with_cell, within = looks.correlations(window, *cells)
    factors = threshold_law(looks.count(rate), with_cell, within, rate)
    ringed = window.strips(*cells)[1].prod(axis=2).any(axis=1)
    factors[~ringed] = factors[ringed].max(initial=1)
    by_row = [np.interp(np.arange(width), columns, row) for row in factors.reshape(len(rows), -1)]
    by_column = [np.interp(np.arange(height), rows, column) for column in np.transpose(by_row)]
    return np.maximum(np.transpose(by_column), _LEAST_FACTOR)


def _anchors(size: int, window: Window, coherent: bool) -> Integers:
    """Cells along one axis: where the ring changes shape, and evenly between.

    The correlations of a non-coherent image change near every AP, so it gets more.
    """
    edge = np.array([0, window.guard, (window.guard + window.outer) // 2, window.outer])
    between = np.linspace(window.outer, size - 1 - window.outer, 3 if coherent else 21)
    cells = np.concatenate([edge, between.round().astype(int), size - 1 - edge])
    return np.unique(np.clip(cells, 0, size - 1))
