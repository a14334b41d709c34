"""Spectral efficiency."""

import numpy as np

from radio.arrays import Reals


def user_rates(signal: Reals, disturbance: Reals, subcarriers: int) -> Reals:
    """Σ_s log₂(1 + signal / disturbance) / S in bit/s/Hz, as [user].

    Both powers are [data subcarrier, user], and the disturbance includes the noise.
    """
    return np.log1p(signal / disturbance).sum(axis=0, dtype=np.float64) / (np.log(2) * subcarriers)
