"""The paper's Algorithm 1: take the best single flip until none helps."""

from collections.abc import Iterator

import numpy as np

from central.budget import near_full_rate
from central.lto.families import flips
from central.lto.problem import Point, Problem
from central.lto.starts import fitted
from central.policy import nearest
from radio.allocation import Allocation


def opening(problem: Problem) -> Allocation:
    """One receiver, the AP closest to the centre of the area, and the fewest pilots."""
    policy = problem.policy
    receiver = nearest(policy.aps_m, problem.view.centre_m)
    return policy.allocate(policy.modes(np.array([receiver])), policy.kappa or 1)


def greedy(problem: Problem, start: Allocation | None, tolerance_bits: float) -> Iterator[Point]:
    """The start and each step from it. Nothing, where no flip of the start meets the budget."""
    here = start or opening(problem)
    if len(here.senders) < here.transmits.sum():
        return
    point = None if start is None else fitted(problem, [start.transmits], thin=False)
    step = best_flip(problem, here)
    if point is None and step is not None:
        # F⁽⁰⁾ = ∞ makes the first flip certain. The start is shown at nearly its full rate.
        alpha, rate = near_full_rate(problem.link.under(here.transmits), here)
        yield Point(here, alpha, rate, problem.objectives([here], [alpha])[0])
    elif point is not None:
        yield point
    while step and (point is None or point.entropy_bits - step.entropy_bits > tolerance_bits):
        yield (point := step)
        step = best_flip(problem, point.allocation)


def best_flip(problem: Problem, allocation: Allocation) -> Point | None:
    return problem.best(problem.score(flips(allocation), allocation.transmits))
