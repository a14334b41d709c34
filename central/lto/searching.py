"""Runs the search that a scenario names, and settles the cases in which it has no choice."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from central.lto.batch import batch
from central.lto.entropies import Spread, View
from central.lto.greedy import greedy
from central.lto.plan import Plan, Step
from central.lto.problem import Point, Problem
from central.lto.settings import scene_count, search_fusion
from central.lto.starts import fitted, opening
from central.lto.thorough import thorough
from central.policy import Policy
from radio.allocation import Allocation
from radio.arrays import Reals
from radio.channels import Scene
from radio.patterns import interleaved
from radio.threads import map_threads
from scenarios.scenes import synthetic_scene
from scenarios.schema import AllocationSettings, Scenario

_THOROUGH_PIXELS = 1000
"""About how many pixels away from the targets the thorough search computes."""


def search(
    scenario: Scenario,
    policy: Policy,
    *,
    epoch: int = 0,
    users_m: Reals | None = None,
    start: Allocation | None = None,
    spread: Spread | None = None,
    on_step: Callable[[Step], None] | None = None,
) -> Plan:
    """The modes and pilots that minimise the expected entropy within the budget.

    `epoch` draws other scenes, `users_m` replaces their users, and `start` gives the modes to
    begin with. `spread` maps the imaging over workers, and never changes the result.
    """
    draw = partial(_scene, scenario, epoch, users_m)
    problem = _problem(scenario, policy, draw, spread or map_threads)
    steps, allocation = [], None
    for point in _path(problem, scenario.allocation, start, draw):
        steps.append(point.step)
        allocation = point.allocation
        if on_step:
            on_step(point.step)
    allocation = allocation or _without_choice(problem)
    if policy.superposed:
        allocation = policy.allocate(allocation.transmits, 1)
    link = replace(problem.link, policy=policy).under(allocation.transmits)
    rate = link.rate(allocation, problem.budget.full_alpha)
    return Plan(allocation, tuple(steps), rate >= problem.budget.needed * (1 - 1e-12))


def _scene(scenario: Scenario, epoch: int, users_m: Reals | None, index: int) -> Scene:
    scene = synthetic_scene(scenario, index, epoch)
    if users_m is None:
        return scene
    return replace(scene, users_m=users_m, user_phases_rad=np.zeros(len(users_m)))


def _problem(
    scenario: Scenario, policy: Policy, draw: Callable[[int], Scene], spread: Spread
) -> Problem:
    if policy.superposed:
        policy = replace(policy, pattern=interleaved)
    grid = scenario.grid(scenario.allocation.search_spacing_m)
    centre_m = np.array(scenario.area.size_m) / 2
    view = View(policy.band, grid, centre_m, coherent=search_fusion(scenario) == "coherent")
    problem = Problem.of(policy, view, [draw(k) for k in range(scene_count(scenario))], spread)
    if scenario.allocation.search != "thorough":
        return problem
    # Many scenes seen roughly say more about the next one than a few seen exactly.
    rough = replace(view, stride=max(1, grid.size // _THOROUGH_PIXELS))
    return replace(problem, view=rough, combine=np.mean)


def _path(
    problem: Problem,
    settings: AllocationSettings,
    start: Allocation | None,
    draw: Callable[[int], Scene],
) -> Iterator[Point]:
    """The points that the search passes. There are none where it has nothing to choose from."""
    policy, tolerance_bits = problem.policy, settings.search_tolerance_bits
    if policy.receivers is not None:
        transmits = policy.modes(policy.receivers)
        if policy.kappa is None and 2 * transmits.sum() <= policy.band.subcarriers:
            yield from fitted(problem, [transmits], thin=False)
        return
    if start is not None:
        start = policy.allocate(start.transmits, policy.kappa or 1) if len(start.senders) else None
    path: Iterator[Point] = iter(())
    if settings.search == "greedy":
        path = greedy(problem, start, tolerance_bits)
    elif settings.search == "thorough":
        path = thorough(problem, start, tolerance_bits, draw)
    if first := next(path, None):
        yield first
        yield from path
    else:
        yield from batch(problem, start, tolerance_bits)


def _without_choice(problem: Problem) -> Allocation:
    """Pinned modes with the pilots that they can have or, where no image fits, the best effort."""
    policy, budget = problem.policy, problem.budget
    if budget.gives_up_imaging(problem.link):
        return policy.data_only()
    transmits = (
        opening(problem).transmits if policy.receivers is None else policy.modes(policy.receivers)
    )
    link, fewest = problem.link.under(transmits), policy.allocate(transmits, policy.kappa or 1)
    if not policy.may_thin or budget.allows(link, fewest):
        return fewest
    half_the_band = max(policy.band.subcarriers // (2 * fewest.kappa), 1)
    return budget.fill(link, fewest.pilots.size) or policy.allocate(
        transmits, fewest.kappa, half_the_band
    )
