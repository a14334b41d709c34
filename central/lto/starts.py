"""Sets of modes to start from, and the best pilots for given modes."""

from central.lto.families import alone
from central.lto.problem import Point, Problem
from central.policy import Policy
from radio.arrays import Flags

_RECEIVING_SHARES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9)


def receiver_counts(aps: int) -> list[int]:
    return sorted({1, *(min(max(round(share * aps), 1), aps - 1) for share in _RECEIVING_SHARES)})


def spread_modes(policy: Policy) -> list[Flags]:
    """From few to many receivers, spread evenly over the network."""
    return [policy.modes(policy.spread_order[:m]) for m in receiver_counts(len(policy.aps_m))]


def fitted(problem: Problem, modes: list[Flags], thin: bool = True) -> Point | None:
    """The best of these modes at its best κ. Modes that cannot afford any are thinned."""
    policy, budget = problem.policy, problem.budget
    whole, thinned = [], []
    for transmits in modes:
        link, fewest = problem.link.under(transmits), policy.allocate(transmits, policy.kappa or 1)
        if len(fewest.senders) == transmits.sum() and budget.allows(link, fewest):
            whole.append(alone(fewest))
        elif thin and policy.may_thin and (some := budget.fill(link, fewest.pilots.size)):
            thinned.append(some)
    best = problem.best(problem.score(whole, problem.link.transmits))
    points = ([best] if best else []) + problem.points(thinned)
    return min(points, key=lambda point: point.entropy_bits, default=None)
