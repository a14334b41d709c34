"""Where in the band each sender's pilots go."""

import math
from typing import Protocol

import numpy as np

from radio.arrays import Integers


class Pattern(Protocol):
    def __call__(self, senders: int, kappa: int, subcarriers: int, /) -> Integers:
        """Distinct subcarrier indices from 0, as [sender, κ], for any κN ≤ S."""


def interleaved(senders: int, kappa: int, subcarriers: int) -> Integers:
    """The paper's choice: sender n takes n, n + N, …, n + (κ − 1)N."""
    return np.arange(senders)[:, None] + senders * np.arange(kappa)


def contiguous(senders: int, kappa: int, subcarriers: int) -> Integers:
    """SA-1: blocks of κ, side by side from the start of the band."""
    return np.arange(senders * kappa).reshape(senders, kappa)


def blocks(senders: int, kappa: int, subcarriers: int) -> Integers:
    """SA-2: blocks of κ with Δ = ⌊(S − Nκ)/(N − 1)⌋ subcarriers between them."""
    gap = (subcarriers - senders * kappa) // max(senders - 1, 1)
    return (kappa + gap) * np.arange(senders)[:, None] + np.arange(kappa)


def scattered(senders: int, kappa: int, subcarriers: int) -> Integers:
    """Combs of stride ⌊S/κ⌋ over the whole band, with neighbours far apart in frequency."""
    stride = subcarriers // kappa
    golden = np.arange(senders) * (math.sqrt(5) - 1) / 2 % 1
    offsets = golden.argsort().argsort() * stride // senders
    return offsets[:, None] + stride * np.arange(kappa)


def superposed(senders: int, kappa: int, subcarriers: int) -> Integers:
    """Every sender on all S subcarriers, whatever κ, on top of the data and of each other."""
    return np.tile(np.arange(subcarriers), (senders, 1))


PATTERNS: dict[str, Pattern] = {
    "interleaved": interleaved,
    "contiguous": contiguous,
    "blocks": blocks,
    "superposed": superposed,
}
