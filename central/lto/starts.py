"""Sets of modes to start from, and the best pilots for given modes."""

import numpy as np

from central.lto.families import alone
from central.lto.problem import Point, Problem
from central.policy import Policy, nearest
from radio.allocation import Allocation
from radio.arrays import Flags


def opening(problem: Problem) -> Allocation:
    """One receiver, the AP closest to the centre of the area, and the fewest pilots."""
    policy = problem.policy
    receiver = nearest(policy.aps_m, problem.view.centre_m)
    return policy.allocate(policy.modes(np.array([receiver])), policy.kappa or 1)


def spread_modes(policy: Policy) -> list[Flags]:
    """From few to many receivers, spread evenly over the network."""
    counts = _counts(len(policy.aps_m), (0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9))
    return [policy.modes(policy.spread_order[:count]) for count in counts]


def compact_modes(policy: Policy) -> list[Flags]:
    """Receivers together at a side, in a corner, in the middle or at the rim.

    Pairs then look from one part of the area to another, which lowers the sidelobes.
    """
    x, y = (policy.aps_m - policy.aps_m.mean(axis=0)).T
    radius = np.hypot(x, y)
    orders = [np.argsort(key.round(9), kind="stable") for key in (x, y, x + y, radius, -radius)]
    counts = _counts(len(x), (0.1, 0.2, 0.35, 0.5, 0.65))
    return [policy.modes(order[:count]) for order in orders for count in counts]


def _counts(aps: int, shares: tuple[float, ...]) -> list[int]:
    return sorted({min(max(round(share * aps), 1), aps - 1) for share in shares})


def fitted(problem: Problem, modes: list[Flags], thin: bool = True) -> list[Point]:
    """Each set of modes at its best κ, best first. If no κ fits, it is thinned or dropped."""
    policy, budget = problem.policy, problem.budget
    whole, thinned = [], []
    for transmits in modes:
        link, fewest = problem.link.under(transmits), policy.allocate(transmits, policy.kappa or 1)
        if len(fewest.senders) == transmits.sum() and budget.allows(link, fewest):
            whole.append(alone(fewest))
        elif thin and policy.may_thin and (some := budget.fill(link, fewest.pilots.size)):
            thinned.append(some)
    points = problem.leaders(problem.score(whole, problem.link.transmits)) + problem.points(thinned)
    return sorted(points, key=lambda point: point.entropy_bits)
