"""One direction of one link, on simulated time."""

import bisect
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Queue:
    """A server that does one thing at a time. Work that was offered earlier keeps its place."""

    def __init__(self) -> None:
        self._starts: list[float] = []
        self._ends: list[float] = []

    def reserve(self, ready_s: float, duration_s: float) -> tuple[float, float]:
        """Take the first `duration_s` of idle time after `ready_s`; return its start and end."""
        first = last = bisect.bisect_left(self._ends, ready_s)
        begin_s = start_s = ready_s
        if first < len(self._starts) and self._starts[first] <= ready_s:
            begin_s, start_s = self._starts[first], self._ends[first]
            last += 1
        end_s = start_s + duration_s
        # Packets fill the gaps, so each busy spell on the way only pushes the end back.
        while last < len(self._starts) and self._starts[last] < end_s:
            end_s += self._ends[last] - self._starts[last]
            last += 1
        self._starts[first:last], self._ends[first:last] = [begin_s], [end_s]
        return start_s, end_s


@dataclass(frozen=True)
class LinkSettings:
    rate_bps: float
    latency_s: float
    jitter_s: float
    loss: float
    packet_bytes: int
    header_bytes: int
    retransmissions: int


class Crossing(NamedTuple):
    """What became of one message on one link."""

    start_s: float
    end_s: float
    """When its last bit arrived, or when the sender gave up."""
    wire_bytes: int
    packets: int
    resent: int
    lost: bool


class Link:
    """Cuts a message into packets, and resends the lost ones together after a round trip."""

    def __init__(self, settings: LinkSettings, random: Callable[[], np.random.Generator]) -> None:
        self._settings = settings
        self._queue = Queue()
        self._random = random() if settings.loss or settings.jitter_s else None

    def send(self, size: int, ready_s: float) -> Crossing:
        """Carry `size` bytes that are ready at `ready_s`."""
        link = self._settings
        full, tail_bytes = divmod(size, link.packet_bytes)
        tail = int(tail_bytes > 0)
        packets, sent, wire_bytes, starts = full + tail, 0, 0, []
        for _ in range(1 + link.retransmissions):
            burst = full * link.packet_bytes + tail * tail_bytes + (full + tail) * link.header_bytes
            start_s, sent_s = self._queue.reserve(ready_s, 8 * burst / link.rate_bps)
            starts.append(start_s)
            sent, wire_bytes = sent + full + tail, wire_bytes + burst
            full, tail = self._lose(full), self._lose(tail)
            ready_s = sent_s + 2 * link.latency_s
            if not full + tail:
                end_s = sent_s + link.latency_s + self._jitter_s()
                return Crossing(starts[0], end_s, wire_bytes, packets, sent - packets, False)
        return Crossing(starts[0], ready_s, wire_bytes, packets, sent - packets, True)

    def _lose(self, packets: int) -> int:
        return int(self._random.binomial(packets, self._settings.loss)) if self._random else 0

    def _jitter_s(self) -> float:
        return self._random.uniform(0, self._settings.jitter_s) if self._random else 0.0
