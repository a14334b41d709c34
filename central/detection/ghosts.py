"""How much of a fitted point may be a mere leak of other points through errors of the APs.

A phase, timing or position error makes each target's response wrong by one factor 1 + u for
all samples of an AP. Unlike noise, such errors add up in places, and so raise ghosts.
"""

import numpy as np

from central.detection.descent import Reading
from central.detection.evidence import Evidence
from radio.arrays import Reals
from radio.probing import pilot_edges, responses

_MAX_RECEIVERS = 64
"""Fewer receivers average less, so using only some of them errs towards caution."""


def leaks(evidence: Evidence, reading: Reading) -> Reals:
    """The mean energy that each point gets from the others, per unit of residual, as [point].

    With independent u of variance ε², point i's gain has the variance
    ε² Σ_AP Σ_{q ≠ i} |g_q|² |[(AᴴA)⁻¹ (AᴴA)_AP]_iq|², where (AᴴA)_AP sums one AP's samples. The
    residual is ε² Σ_AP Σ_q e (1 − e / E_q), with e that AP's part of point q's energy E_q.
    """
    from radio.fitting import inverse

    fit, aps = reading.fit, list(reading.answers)
    if len(fit.points_m) < 2:
        return np.zeros(len(fit.points_m))
    by_receiver, by_transmitter = [], {}
    for aperture in evidence.apertures_of(aps[:: -(-len(aps) // _MAX_RECEIVERS)]):
        blocks = responses(aperture, fit.points_m, evidence.wavelength_m)
        values = np.concatenate([block[:, 0].copy() for block in blocks], axis=1)
        by_receiver += list(values.swapaxes(0, 1))
        parts = np.split(values, pilot_edges(aperture)[1:-1], axis=2)
        for place_m, part in zip(aperture.transmitters_m, parts, strict=True):
            by_transmitter.setdefault(place_m.tobytes(), []).append(part.reshape(len(part), -1))
    total = sum(rows.conj() @ rows.T for rows in by_receiver)
    unmixing, powers = inverse(total), np.abs(fit.gains) ** 2
    mixing, unexplained = np.zeros(total.shape), 0.0
    for rows in by_receiver + [np.hstack(parts) for parts in by_transmitter.values()]:
        products = rows.conj() @ rows.T
        mixing += np.abs(unmixing @ products) ** 2
        own = products.diagonal().real
        unexplained += powers @ (own * (1 - own / total.diagonal().real))
    np.fill_diagonal(mixing, 0)
    return mixing @ powers / unmixing.diagonal().real / max(unexplained, 1e-300)
