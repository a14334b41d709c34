"""Back-projection: I_mn[r] = Σ_s z_ms exp(jk_s (d(p_n, r) + d(r, p_m)))."""

import numpy as np

from radio.arrays import Complexes, Integers, Reals
from radio.band import wavenumbers
from radio.echoes import Echoes
from radio.geometry import Grid, distances


def backproject(
    echoes: Echoes, where: Grid | Reals, layer: Integers | None = None, power: bool = False
) -> tuple[Complexes, Reals | None]:
    """Each receiver's images on a grid, row after row, or at points [point, (x, y)].

    `layer[n]` names the layer, from 0 up, into which transmitter n's image I_mn is added; with
    None there are no layers. Returns the layers as complex64 [receiver, layer, point] and, where
    `power` is set, Σ_n |I_mn|² as float32 [receiver, point].
    """
    points = where.points_m if isinstance(where, Grid) else where
    count = 0 if layer is None else int(layer.max()) + 1
    fields = np.zeros((len(echoes.receivers_m), count, len(points)), np.complex64)
    powers = np.zeros((len(echoes.receivers_m), len(points)), np.float32)
    back = distances(echoes.receivers_m, points)
    for n, out in enumerate(distances(echoes.transmitters_m, points)):
        pair = np.zeros(back.shape, complex)
        for pilot in np.flatnonzero(echoes.sender == n):
            phase = wavenumbers(echoes.frequencies_hz)[pilot] * (out + back)
            pair += echoes.samples[:, pilot, None] * np.exp(1j * phase)
        powers += np.abs(pair) ** 2
        if layer is not None:
            fields[:, layer[n]] += pair
    return fields, powers if power else None
