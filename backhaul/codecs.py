"""How a payload's numbers are put into a message."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from backhaul.packing import Packed, pack


class Codec(Protocol):
    """Packs the images and samples that receivers report. Real values are never negative."""

    def pack(self, values: NDArray[Any]) -> Packed: ...

    def unpack(self, packed: Packed, shape: tuple[int, ...]) -> NDArray[Any]: ...


@dataclass(frozen=True)
class BlockCodec:
    """Float32 parts, or parts of `bits` bits with one scale for each block."""

    bits: int | None = None

    def pack(self, values: NDArray[Any]) -> Packed:
        return pack(values, "c8" if np.iscomplexobj(values) else "f4", self.bits)

    def unpack(self, packed: Packed, shape: tuple[int, ...]) -> NDArray[Any]:
        return packed.unpack(*shape)
