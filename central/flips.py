"""A quick estimate of what flipping each AP's mode does to the sum-SE."""

import numpy as np

from central.downlink import Downlink
from radio.arrays import Complexes, Reals
from radio.precoders import GramPrecoder, precoded_powers

SAMPLES = 12
"""Subcarriers looked at in each scene. Rates change slowly along the band."""


def flip_gains(link: Downlink, alpha: float) -> Reals:
    """The sum-SE with each AP flipped over the sum-SE as it is, as [AP], without any pilots."""
    policy = link.policy
    aps, users, subcarriers = link.channels.shape
    count = SAMPLES * subcarriers // policy.band.subcarriers
    sampled = np.unique(((np.arange(count) + 0.5) * subcarriers / count).astype(int))
    channels = link.channels[..., sampled].astype(complex)
    if isinstance(policy.precoder, GramPrecoder):
        grams = _flipped_grams(link.gram[..., sampled], channels, np.where(link.transmits, -1, 1))
        signal, leak = policy.precoder.powers(grams, policy.noise_to_power)
    else:
        modes = link.transmits ^ np.eye(aps + 1, aps, dtype=bool)
        # A flip that leaves no transmitter is never taken, and a precoder need not expect it.
        matrices = (channels[row if row.any() else link.transmits].T for row in modes)
        powers = [
            precoded_powers(policy.precoder, each, policy.noise_to_power) for each in matrices
        ]
        signal, leak = np.concatenate(powers, axis=2)
    rates = np.log1p(alpha * signal / (alpha * leak + users * policy.noise_to_power))
    rates = rates.reshape(users, aps + 1, -1).sum(axis=(0, 2))
    return rates[:-1] / rates[-1] if rates[-1] > 0 else 1.0 + (rates[:-1] > 0)


def _flipped_grams(gram: Complexes, channels: Complexes, signs: Reals) -> Complexes:
    """A ± ggᴴ for each AP and then A itself, as [user, user, AP and subcarrier]."""
    by_user = np.ascontiguousarray(np.concatenate([channels, 0 * channels[:1]]).swapaxes(0, 1))
    grams = by_user[:, None] * (by_user.conj() * np.append(signs, 0)[:, None])
    grams += gram[:, :, None]
    return grams.reshape(len(gram), len(gram), -1)
