"""Encoded messages on their way. Labels go to whoever routes; the bytes go straight across."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from backhaul.envelope import Message
from backhaul.wire import Data, encode


class Label(NamedTuple):
    """All that the links need to know of a message."""

    ap: int
    """The AP at the other end from the central unit."""
    kind: str
    size: int


@dataclass(frozen=True)
class Letter:
    """An encoded message to or from AP `ap`."""

    ap: int
    kind: str
    data: bytes

    @classmethod
    def of(cls, ap: int, message: Message) -> "Letter":
        return cls(ap, message.kind, encode(message))

    @property
    def label(self) -> Label:
        return Label(self.ap, self.kind, len(self.data))


def to_each(aps: Sequence[int], message: Message) -> list[Letter]:
    """The same message to several APs."""
    data = encode(message)
    return [Letter(ap, message.kind, data) for ap in aps]


Parcel = list[bytes | NDArray[np.uint8]]
"""The bytes of several letters, moved between processes as one object."""


class Pick(NamedTuple):
    """Hand item `item` of parcel `parcel` to AP `ap`, or to the central unit."""

    ap: int
    parcel: int
    item: int


def seal(letters: Sequence[Letter]) -> Parcel:
    # Ray shares a large array between processes without a copy, where it would pickle bytes.
    return [
        np.frombuffer(letter.data, np.uint8) if len(letter.data) > 10_000 else letter.data
        for letter in letters
    ]


def unseal(picks: Sequence[Pick], parcels: Sequence[Parcel]) -> Iterator[tuple[int, Data]]:
    """The AP and the bytes of each pick, in order."""
    for pick in picks:
        item = parcels[pick.parcel][pick.item]
        yield pick.ap, item if isinstance(item, bytes) else item.data
