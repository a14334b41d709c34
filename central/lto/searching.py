"""Runs the search that a scenario names, and settles the cases in which it has no choice."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from central.lto.batch import batch
from central.lto.entropies import Spread, View
from central.lto.greedy import greedy, opening
from central.lto.plan import Plan, Step
from central.lto.problem import Point, Problem
from central.lto.settings import scene_count, search_fusion
from central.lto.starts import fitted
from central.policy import Policy
from radio.allocation import Allocation
from radio.arrays import Reals
from radio.channels import Scene
from radio.patterns import interleaved
from radio.threads import map_threads
from scenarios.scenes import synthetic_scene
from scenarios.schema import Scenario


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
    settings = scenario.allocation

    def scene(index: int) -> Scene:
        drawn = synthetic_scene(scenario, index, epoch)
        if users_m is None:
            return drawn
        return replace(drawn, users_m=users_m, user_phases_rad=np.zeros(len(users_m)))

    orthogonal = replace(policy, pattern=interleaved) if policy.superposed else policy
    grid = scenario.grid(settings.search_spacing_m)
    view = View(
        policy.band,
        grid,
        np.array(scenario.area.size_m) / 2,
        coherent=search_fusion(scenario) == "coherent",
    )
    scenes = [scene(index) for index in range(scene_count(scenario))]
    problem = Problem.of(orthogonal, view, scenes, spread or map_threads)

    steps, allocation = [], None
    for point in _path(problem, scenario, start):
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


def _path(problem: Problem, scenario: Scenario, start: Allocation | None) -> Iterator[Point]:
    policy, settings = problem.policy, scenario.allocation
    if policy.receivers is not None:
        if policy.kappa is None and (
            point := fitted(problem, [policy.modes(policy.receivers)], False)
        ):
            yield point
        return
    if start is not None:
        start = policy.allocate(start.transmits, policy.kappa or 1) if len(start.senders) else None
    moved = False
    if settings.search == "greedy":
        for point in greedy(problem, start, settings.search_tolerance_bits):
            moved = True
            yield point
    if not moved:
        yield from batch(problem, start, settings.search_tolerance_bits)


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
