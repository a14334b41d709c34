"""The paper's Algorithm 1: take the best single flip until none helps."""

from collections.abc import Iterator

from central.budget import near_full_rate
from central.lto.families import flips
from central.lto.problem import Point, Problem
from central.lto.starts import fitted, opening
from radio.allocation import Allocation


def greedy(problem: Problem, start: Allocation | None, tolerance_bits: float) -> Iterator[Point]:
    """The start and each step from it. Nothing, where no flip of the start meets the budget."""
    here = start or opening(problem)
    if len(here.senders) < here.transmits.sum():
        return
    point = next(iter(fitted(problem, [start.transmits] if start else [], thin=False)), None)
    step = _best_flip(problem, here)
    if point is None and step is not None:
        # F⁽⁰⁾ = ∞ makes the first flip certain. The start is shown at nearly its full rate.
        alpha, rate = near_full_rate(problem.link.under(here.transmits), here)
        yield Point(here, alpha, rate, problem.objectives([here], [alpha])[0])
    elif point is not None:
        yield point
    while step and (point is None or point.entropy_bits - step.entropy_bits > tolerance_bits):
        yield (point := step)
        step = _best_flip(problem, point.allocation)


def _best_flip(problem: Problem, allocation: Allocation) -> Point | None:
    scores = problem.score(flips(allocation), allocation.transmits)
    return min(problem.leaders(scores), key=lambda point: point.entropy_bits, default=None)
