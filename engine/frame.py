"""The sequence of one frame."""

from dataclasses import dataclass

from backhaul.ledger import Entry
from backhaul.network import Network
from backhaul.site import Site
from central.unit import Outcome
from engine.post import Post
from engine.stage import Stage
from radio.allocation import Allocation
from radio.arrays import Reals
from scenarios.schema import Scenario


@dataclass(frozen=True)
class Cue:
    """What a frame starts from."""

    frame: int
    users_m: Reals
    plan: Allocation
    announce: bool


@dataclass(frozen=True)
class Record:
    """What happened in a frame, before it is scored."""

    outcome: Outcome
    sum_se: float
    air_time_s: float
    latency_s: float
    compensation_rad: dict[int, float]
    """The phase that each AP in service took out while the air carried the frame."""
    ledger: list[Entry]


def play_frame(scenario: Scenario, site: Site, stage: Stage, cue: Cue) -> Record:
    """Plan, calibrate and sound; decide; transmit and listen; fuse and detect."""
    frame, backend, symbol_s = cue.frame, stage.backend, 1 / scenario.ofdm.spacing_hz
    down = _out_of_service(scenario, frame)
    network = Network(scenario.backhaul, scenario.seed, frame, down)
    post = Post(backend, stage.host_of, network)
    live = [ap for ap in range(len(site.positions_m)) if ap not in down]
    hosted = post.by_host(live) or {0: []}

    post.begin(frame, cue.users_m, cue.plan, cue.announce)
    post.instruct()
    pilots, data_share = [], 1.0
    if schedule := site.schedule_in(frame):
        pilots = [backend.call(host, "send_calibration", aps) for host, aps in hosted.items()]
        post.now_s, data_share = max(post.now_s, schedule.symbols * symbol_s), schedule.data_share
    post.prompt(live, lambda host, aps: backend.call(host, "sound", aps, frame, *pilots, returns=2))

    post.instruct()
    air_time_s = post.now_s
    sent = [
        backend.call(host, "transmit", aps, frame, air_time_s, returns=2)
        for host, aps in hosted.items()
    ]
    sum_se, field = backend.call(0, "combine", *(waves for _, waves in sent), returns=2)
    states = {
        ap: state for host in backend.get([each for each, _ in sent]) for ap, state in host.items()
    }
    post.now_s += symbol_s
    listening = [ap for ap in live if states[ap][0]]
    post.prompt(
        listening, lambda host, aps: backend.call(host, "hear", aps, frame, field, returns=2)
    )
    outcome = post.finish()

    return Record(
        outcome=outcome,
        sum_se=data_share * backend.get([sum_se])[0],
        air_time_s=air_time_s,
        latency_s=post.now_s,
        compensation_rad={ap: states[ap][1] for ap in live},
        ledger=network.ledger,
    )


def _out_of_service(scenario: Scenario, frame: int) -> set[int]:
    return {
        outage.ap
        for outage in scenario.aps.outages
        if outage.first_frame <= frame and (outage.last_frame is None or frame <= outage.last_frame)
    }
