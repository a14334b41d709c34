"""Self-calibration from start to end."""

from dataclasses import replace

import numpy as np

from central.autofocus.blind import rough_positions
from central.autofocus.joint import Model, model_at, refine, responses
from central.autofocus.pairs import Pairs, energy
from radio.arrays import Reals
from radio.backprojection import backproject
from radio.echoes import Echoes
from radio.geometry import Grid

_MOST_TARGETS = 12
_MOST_RECEIVERS = 24


def estimate_phases(
    echoes: Echoes, grid: Grid, wavelength_m: float, noise_w: float
) -> tuple[Reals, Reals]:
    """φ of the receivers and of the transmitters, up to a common phase. Noise alone gives zeros."""
    everyone = Pairs.of(echoes, wavelength_m)
    receivers, transmitters, _ = everyone.samples.shape
    pairs = everyone.thinned(_MOST_RECEIVERS, transmitters)
    floor = noise_w * (pairs.samples.size + 5 * np.sqrt(pairs.samples.size))
    zeros = np.zeros(len(pairs.receivers_m)), np.zeros(transmitters)
    if energy(pairs.samples) <= floor:
        return np.zeros(receivers), zeros[1]
    scan = grid.thinned(max(1, int(wavelength_m / 4 / grid.spacing_m)))
    points_m = rough_positions(pairs.thinned(16, 48), grid, noise_w)
    model, misfit = _grow(pairs, *refine(pairs, model_at(pairs, points_m)), scan, floor)
    if misfit > floor:
        # The blind start needs more pilots than targets. Nearly true clocks need no such start.
        empty = Model(np.zeros((0, 2)), np.zeros(0, complex), *zeros)
        other, other_misfit = _grow(pairs, empty, energy(pairs.samples), scan, floor)
        model = other if other_misfit < misfit and len(other.gains) else model
    phases_rad = np.append(_receiver_phases(everyone, model), model.transmitters_rad)
    # Without a common phase, APs that take no part stay in step with those that do.
    phases_rad = np.angle(np.exp(1j * phases_rad) * np.exp(-1j * phases_rad).sum())
    return phases_rad[:receivers], phases_rad[receivers:]


def _grow(
    pairs: Pairs, model: Model, misfit: float, scan: Grid, floor: float
) -> tuple[Model, float]:
    """Add the residual image's peak and refit, until only noise is left or that stops paying."""
    while misfit > floor and len(model.gains) < _MOST_TARGETS:
        residual = model.residual(pairs)
        images, _ = backproject(pairs.echoes(residual), scan, np.zeros(residual.shape[1], int))
        point_m = scan.points_m[[np.abs(images.sum(axis=0)).argmax()]]
        atom = responses(pairs, point_m)[..., 0]
        gains = np.append(model.gains, np.vdot(atom, residual) / energy(atom))
        start = replace(model, points_m=np.vstack([model.points_m, point_m]), gains=gains)
        larger, smaller_misfit = refine(pairs, start)
        if smaller_misfit > 0.9 * misfit:
            break
        model, misfit = larger, smaller_misfit
    return model, misfit


def _receiver_phases(pairs: Pairs, model: Model) -> Reals:
    """Each receiver's phase against the model, also for those that the fit left out."""
    turns, phases_rad = np.exp(1j * model.transmitters_rad)[:, None], []
    for position_m, samples in zip(pairs.receivers_m, pairs.samples, strict=True):
        alone = replace(pairs, receivers_m=position_m[None])
        predicted = responses(alone, model.points_m)[0] @ model.gains
        phases_rad.append(-np.angle(np.vdot(predicted * turns, samples)))
    return np.array(phases_rad)
