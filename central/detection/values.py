"""The fused image between the pixels, from the receivers' answers to a point query."""

import numpy as np

from backhaul.answers import intensity_and_gradient
from backhaul.queries import PointAnswer
from central.detection.evidence import Evidence
from radio.arrays import Complexes, Reals


def fuse(evidence: Evidence, answers: list[PointAnswer], points: int) -> Reals:
    """The intensity and its gradient, as [point, 3]."""
    if evidence.fusion != "clustered":
        total = np.sum([each.values.unpack(1, points, 3) for each in answers], axis=0)
        return intensity_and_gradient(total) if evidence.fusion == "coherent" else total[0].real
    labels = [np.unique(groups).tolist() for groups in evidence.transmitter_groups]
    groups = dict(zip(evidence.seats, evidence.receiver_groups.tolist(), strict=True))
    layers: dict[tuple[int, int], Complexes] = {}
    for each in answers:
        heard = labels[evidence.seats[each.ap][0]]
        for label, field in zip(heard, each.values.unpack(len(heard), points, 3), strict=True):
            look = groups[each.ap], label
            layers[look] = layers.get(look, 0) + field
    return intensity_and_gradient(np.array(list(layers.values())))
