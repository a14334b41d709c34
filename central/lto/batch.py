"""A search for large networks: start from spread receivers, and take many flips a step."""

from collections.abc import Iterator

import numpy as np

from central.lto.families import Family, flips
from central.lto.problem import Point, Problem
from central.lto.starts import compact_modes, fitted, spread_modes
from radio.allocation import Allocation
from radio.arrays import Flags, Integers, Reals

TERMS = 6e10
"""The products that ranking flips may cost on one scene, in all. It bounds the number of steps."""


def batch(problem: Problem, start: Allocation | None, tolerance_bits: float) -> Iterator[Point]:
    """The start and each step from it. Nothing, where no start meets the budget."""
    policy = problem.policy
    point = fitted(problem, [start.transmits]) if start else None
    point = point or fitted(problem, spread_modes(policy) + compact_modes(policy))
    spent = 0.0
    while point:
        yield point
        spent += ranking_terms(problem, point.allocation)
        step = fitted(problem, _moves(problem, point)) if spent <= TERMS else None
        better = step and point.entropy_bits - step.entropy_bits > tolerance_bits
        point = step if better else None


def ranking_terms(problem: Problem, allocation: Allocation) -> float:
    """The products that imaging all flips costs on one scene."""
    rows = len(allocation.transmits) + 5 * len(allocation.receivers)
    return rows * allocation.pilots.size * problem.view.grid.size / problem.view.stride


def after_flips(transmits: Flags, sets: list[Integers]) -> list[Flags]:
    """The modes after each set of flips that leaves a receiver and a transmitter."""
    modes = [transmits ^ np.isin(np.arange(len(transmits)), aps) for aps in sets if len(aps)]
    return [each for each in modes if each.any() and not each.all()]


def image_ranking(problem: Problem, point: Point) -> Reals:
    """The objective after each AP's flip at the point's κ and α, whatever the rate, as [AP]."""
    allocation, subcarriers = point.allocation, problem.policy.band.subcarriers
    families = [f for f in flips(allocation) if f.senders * allocation.kappa <= subcarriers]
    return _by_ap(allocation, families, problem.at_alpha(families, allocation.kappa, point.alpha))


def _exact_ranking(problem: Problem, allocation: Allocation) -> Reals:
    """Algorithm 1's objective after each AP's flip, as [AP]."""
    families = flips(allocation)
    scores = problem.score(families, allocation.transmits)
    return _by_ap(allocation, families, [s.entropies.min(axis=1, initial=np.inf) for s in scores])


def _by_ap(allocation: Allocation, families: list[Family], results: list[Reals]) -> Reals:
    values = np.full(len(allocation.transmits), np.inf)
    for family, result in zip(families, results, strict=True):
        values[np.argmax(family.members != allocation.transmits, axis=1)] = result
    return values


def _moves(problem: Problem, point: Point) -> list[Flags]:
    """The modes after the best 1, 2, 4, … flips. Flips interact, so each set is scored afresh."""
    allocation = point.allocation
    # Where pilots are thinned, that makes up for a flip's effect on the rate.
    thinned = len(allocation.senders) < allocation.transmits.sum()
    values = image_ranking(problem, point) if thinned else _exact_ranking(problem, allocation)
    ranked = np.argsort(values, kind="stable")[: np.count_nonzero(np.isfinite(values))]
    counts = 2 ** np.arange(max(len(ranked) // 2, 1).bit_length())
    return after_flips(allocation.transmits, [ranked[:count] for count in counts])
