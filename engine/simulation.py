"""Runs a scenario: the LTO when it is due, then frame after frame."""

import functools
from pathlib import Path

from agents.clock import Oscillators
from backhaul.site import Site
from central.codebook import Codebook
from central.lto import Plan
from central.policy import Policy
from central.unit import CentralUnit
from engine.air import Air
from engine.export import gather_samples
from engine.frame import Cue, Record, play_frame
from engine.launch import Launch, launched
from engine.machine import Node
from engine.memory import check_fit, needs
from engine.planning import Planner, lto_step
from engine.results import Frame, LtoStep, Observer, Result
from engine.scoring import Scorer
from engine.stage import Stage
from engine.variants import Variants
from scenarios.loading import load_scenario
from scenarios.measurements import Measurements
from scenarios.scenes import true_scene, users_persist
from scenarios.schema import Scenario


def simulate(
    scenario: Scenario | str | Path = "demo",
    *,
    backend: str = "ray",
    address: str | None = None,
    codebook: Codebook | None = None,
    variants: Variants | None = None,
    observer: Observer | None = None,
    keep_samples: bool = False,
) -> Result:
    """Simulate a scenario, a preset or a TOML file.

    `backend` is "ray" or "local". Ray joins `address`, or else the Ray that the caller has
    started, or else starts embedded. A `codebook` takes the place of the first LTO search.
    Bad input raises `InputError` before Ray starts.
    """
    run = _Run(load_scenario(scenario), variants or Variants(), observer or Observer())
    plan = None if codebook is None else run.look_up(codebook)
    launch = Launch(backend, address, run.scenario.cluster, run.check_memory)
    with launched(launch, run.site, run.air, run.unit) as (workers, placement):
        run.observer.told(placement)
        stage = Stage(workers, run.observer.told)
        return run.play(stage, plan, workers.hosts if backend == "ray" else 0, keep_samples)


class _Run:
    def __init__(self, scenario: Scenario, variants: Variants, observer: Observer) -> None:
        self.scenario, self.observer = scenario, observer
        self.site = Site.of(scenario, variants.codec)
        self._policy = Policy.of(scenario, variants.precoder, variants.pattern)
        self._clock = variants.clock or Oscillators(scenario)
        self.air = Air(scenario, self.site, self._clock)
        self.unit = CentralUnit(scenario, self.site, self._policy, variants.detector)
        self._steps: list[LtoStep] = []

    def check_memory(self, nodes: list[Node], actors: int) -> None:
        parts = needs(self.scenario, self.site, sum(node.cores for node in nodes), actors)
        check_fit(parts, nodes, self.scenario.cluster.memory_gb)

    def look_up(self, codebook: Codebook) -> Plan:
        plan = codebook.plan_for(self.scenario)
        for difference in codebook.differences(self.scenario):
            self.observer.told(f"The codebook was made with other settings: {difference}")
        self._steps += [lto_step(0, step, None) for step in plan.steps]
        return plan

    def play(self, stage: Stage, plan: Plan | None, actors: int, keep_samples: bool) -> Result:
        scenario = self.scenario
        scorer = Scorer(scenario, self.site, self._policy, self.air)
        period = scenario.allocation.search_period_frames or scenario.frames
        frames: list[Frame] = []
        for frame in range(scenario.frames):
            is_due = frame % period == 0
            if plan is None or (is_due and frame > 0):
                plan = self._search(stage, frame, plan)
            if is_due:
                stage.place(plan.allocation.transmits)
            cue = Cue(frame, true_scene(scenario, frame).users_m, plan.allocation, is_due)
            exports = keep_samples and frame == scenario.frames - 1
            record, samples = stage.perform(functools.partial(self._frame, stage, cue, exports))
            figures, detail = scorer.score(frame, record, self._clock(frame, record.air_time_s))
            frames.append(figures)
            positions_m = self.site.positions_m
            result = Result(scenario, positions_m, actors, self._steps, frames, detail, samples)
            self.observer.finished(result)
        return result

    def _frame(self, stage: Stage, cue: Cue, exports: bool) -> tuple[Record, Measurements | None]:
        record = play_frame(self.scenario, self.site, stage, cue)
        samples = gather_samples(stage.backend, self.site, cue.frame, record) if exports else None
        return record, samples

    def _search(self, stage: Stage, frame: int, earlier: Plan | None) -> Plan:
        """A rerun starts from the plan in force, and plans for the users where they are now."""
        known = earlier is not None and users_persist(self.scenario)
        users_m = true_scene(self.scenario, frame).users_m if known else None
        start = earlier.allocation if earlier else None
        planner = Planner(self.scenario, self._policy, frame, users_m, start)
        timed = stage.persevere(lambda: stage.backend.search(planner, self.observer.searched))
        self._steps += timed.steps
        return timed.plan
