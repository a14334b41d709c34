"""A run's own samples, in the form of a measurement file."""

import numpy as np

from backhaul.site import Site
from engine.backend import Backend
from engine.frame import Record
from scenarios.measurements import Measurements


def gather_samples(backend: Backend, site: Site, frame: int, record: Record) -> Measurements | None:
    """The samples of the receivers that were fused, as each held them; None without an image."""
    handles = [backend.call(host, "receptions", frame) for host in range(backend.hosts)]
    outcome = record.outcome
    fused = set(outcome.fused)
    heard = [each for host in backend.get(handles) for each in host if each.ap in fused]
    if not heard or not outcome.picture.image:
        return None
    heard.sort(key=lambda each: each.ap)
    senders, subcarriers = (np.tile(column, len(heard)) for column in heard[0].role.pilots)
    receivers = np.repeat([each.ap for each in heard], len(heard[0].samples))
    return Measurements(
        transmitters_m=site.positions_m[senders],
        receivers_m=site.positions_m[receivers],
        frequencies_hz=site.frequencies_hz[subcarriers],
        samples=np.concatenate([each.samples for each in heard]).astype(complex),
    )
