"""Time, peak memory and messages on Ray, from 100 to 10,000 APs, and from one core to two."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

import psutil

from benchmarks.frames import Stopwatch, frame_seconds
from benchmarks.timing import Target, show_table, show_targets
from engine import simulate
from scenarios import Scenario, load_scenario


class Cost(NamedTuple):
    work: float
    """Terms of the image, M × pilots × pixels."""
    aps: int
    frame_s: float
    total_s: float
    memory_gb: float
    messages: int


def network(aps: int, **settings: object) -> Scenario:
    """The paper's area and band, with every fifth AP a receiver."""
    pins = {"allocation.receivers": list(range(2, aps, 5)), "allocation.beta": 0.25}
    named = {key.replace("_", ".", 1): value for key, value in settings.items()}
    return load_scenario(Scenario(), {"aps.count": aps, "detection.method": "none"} | pins | named)


@contextlib.contextmanager
def memory_samples() -> Iterator[list[int]]:
    """The bytes of this process and all that it started, with shared pages counted once."""
    samples, done = [0], threading.Event()

    def watch() -> None:
        while not done.wait(1):
            total = 0
            for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
                with contextlib.suppress(psutil.Error):
                    total += process.memory_full_info().pss
            samples.append(total)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield samples
    finally:
        done.set()
        watcher.join()


def cost(scenario: Scenario) -> Cost:
    watch, began = Stopwatch(), time.perf_counter()
    with memory_samples() as samples:
        frame = simulate(scenario, observer=watch).frames[-1]
    work = len(frame.receivers) * frame.pilot_senders * frame.kappa * scenario.grid().size
    stamps = [began, *watch.stamps]
    seconds = stamps[-1] - stamps[-2], time.perf_counter() - began
    return Cost(work, scenario.aps.count, *seconds, max(samples) / 1e9, frame.messages)


def main() -> int:
    costs = {f"G = {aps:,}": cost(network(aps, frames=2)) for aps in (100, 1000, 10_000)}
    targets = []
    for smaller, larger in zip(costs.values(), list(costs.values())[1:], strict=False):
        step, more = f"G = {smaller.aps:,} → {larger.aps:,}", larger.aps / smaller.aps
        targets += [
            Target(
                f"{step}: × time",
                larger.frame_s / smaller.frame_s,
                at_most=larger.work / smaller.work,
            ),
            Target(f"{step}: × memory", larger.memory_gb / smaller.memory_gb, at_most=more),
            Target(f"{step}: × messages", larger.messages / smaller.messages, at_most=more),
        ]
    costs["G = 10,000 on 11 × 11 pixels"] = cost(network(10_000, frames=2, imaging_spacing_m=1))
    costs["large, with LTO"] = large = cost(load_scenario("large"))
    rows = [
        [name, f"{each.work:.2g}", *(f"{value:.3g}" for value in each[2:5]), f"{each.messages:,}"]
        for name, each in costs.items()
    ]
    headings = ["Network", "Terms", "Last frame, s", "Whole run, s", "Peak, GB", "Messages"]
    show_table("Ray, default placement", headings, rows)
    for aps, frames in ((100, 30), (1000, 4)):
        one, two = (
            frame_seconds(network(aps, frames=frames, cluster_cores=c), "ray") for c in (1, 2)
        )
        targets.append(Target(f"G = {aps:,}: two cores / one", one / two, at_least=1.7))
    targets += [
        Target("G = 10,000: frame, s", costs["G = 10,000"].frame_s, at_most=600),
        Target("G = 10,000: GB", costs["G = 10,000"].memory_gb, at_most=12),
        Target("large: s", large.total_s, at_most=300),
        Target("large: GB", large.memory_gb, at_most=8),
    ]
    return 0 if show_targets("Scale targets", targets) else 1


if __name__ == "__main__":
    sys.exit(main())
