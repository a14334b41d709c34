"""A search for large networks: start from spread receivers, and take many flips a step."""

from collections.abc import Iterator

import numpy as np

from central.lto.families import flips
from central.lto.problem import Point, Problem
from central.lto.starts import fitted, spread_modes
from radio.allocation import Allocation
from radio.arrays import Flags, Reals

TERMS = 6e10
"""The products that ranking flips may cost on one scene, in all. It bounds the number of steps."""


def batch(problem: Problem, start: Allocation | None, tolerance_bits: float) -> Iterator[Point]:
    """The start and each step from it. Nothing, where no start meets the budget."""
    point = fitted(problem, [start.transmits]) if start else None
    point = point or fitted(problem, spread_modes(problem.policy))
    spent = 0.0
    while point:
        yield point
        spent += _terms(problem, point.allocation)
        step = fitted(problem, _moves(problem, point)) if spent <= TERMS else None
        better = step and point.entropy_bits - step.entropy_bits > tolerance_bits
        point = step if better else None


def _moves(problem: Problem, point: Point) -> list[Flags]:
    """The modes after the best 1, 2, 4, … flips. Flips interact, so each set is scored afresh."""
    values = flip_values(problem, point)
    ranked = np.argsort(values, kind="stable")[: np.count_nonzero(np.isfinite(values))]
    moves = []
    for count in 2 ** np.arange(int(len(ranked) // 2 or len(ranked)).bit_length()):
        transmits = point.allocation.transmits.copy()
        transmits[ranked[:count]] ^= True
        if transmits.any() and not transmits.all():
            moves.append(transmits)
    return moves


def flip_values(problem: Problem, point: Point) -> Reals:
    """The objective after each AP's flip, as [AP]; infinite where that flip is not possible."""
    allocation = point.allocation
    subcarriers = problem.policy.band.subcarriers
    families = flips(allocation)
    if len(allocation.senders) == allocation.transmits.sum():
        scores = problem.score(families, allocation.transmits)
        results = [each.entropies.min(axis=1, initial=np.inf) for each in scores]
    else:
        # Thinning makes up for a flip's effect on the rate, so only the image ranks it.
        families = [each for each in families if each.senders * allocation.kappa <= subcarriers]
        results = problem.at_alpha(families, allocation.kappa, point.alpha)
    values = np.full(len(allocation.transmits), np.inf)
    for family, result in zip(families, results, strict=True):
        values[np.argmax(family.members != allocation.transmits, axis=1)] = result
    return values


def _terms(problem: Problem, allocation: Allocation) -> float:
    rows = len(allocation.transmits) + 5 * len(allocation.receivers)
    return rows * allocation.pilots.size * problem.view.grid.size / problem.view.stride
