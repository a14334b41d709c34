"""Pure numerics: channels, allocations, precoders, back-projection and metrics."""

from radio.backprojection import backproject
from radio.echoes import Echoes
from radio.geometry import Grid, Image
from radio.metrics import entropy_bits, gospa
from radio.patterns import Pattern
from radio.precoders import Precoder

__all__ = ["Echoes", "Grid", "Image", "Pattern", "Precoder", "backproject", "entropy_bits", "gospa"]
