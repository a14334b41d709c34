"""A claim of the paper, and the rules by which it is judged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from radio.arrays import Reals
from studies.sweep.means import Mean, mean_of

YES, NO, UNCLEAR = "yes", "no", "unclear"
BITS_TOLERANCE, RELATIVE_TOLERANCE = 0.5, 0.1

RULES = {
    "order": "Differences are paired by scene, over the frames where both sides have a value. "
    "Yes if every 95 % interval lies above zero, no if one lies below, and unclear otherwise.",
    "rate": "Yes if the published share lies in our 95 % interval. "
    "A frame without an image is a failure.",
    "value": f"Yes if ours is within {BITS_TOLERANCE} bit of a published entropy, or within "
    f"{100 * RELATIVE_TOLERANCE:.0f} % of any other published figure.",
}


@dataclass(frozen=True)
class Claim:
    claim: str
    published: str
    ours: str
    rule: str
    """A key of RULES, or a rule of its own."""
    holds: str


def average(values: Reals) -> Mean | None:
    """The mean over the frames that are not NaN."""
    return mean_of(values[~np.isnan(values)].tolist())


def verdict(holds: bool | np.bool_) -> str:
    return YES if holds else NO


def order(claim: str, published: str, gaps: Mapping[str, Reals], unit: str) -> Claim:
    """That each of `gaps`, a named difference as [frame], is positive on average."""
    means = {name: average(gap) for name, gap in gaps.items()}
    sides = {_side(mean) for mean in means.values()}
    holds = NO if NO in sides else YES if sides == {YES} else UNCLEAR
    ours = "; ".join(f"{name}: {_signed(mean, len(gaps[name]))}" for name, mean in means.items())
    return Claim(claim, published, f"{ours} {unit}", "order", holds)


def rate(claim: str, published: float, successes: Sequence[bool], aside: str = "") -> Claim:
    share = mean_of(successes)
    assert share is not None and share.low is not None and share.high is not None
    ours = f"{percent(share.value)} ({100 * share.low:.0f} to {100 * share.high:.0f}){aside}"
    holds = verdict(share.low <= published <= share.high)
    return Claim(claim, percent(published), ours, "rate", holds)


def value(claim: str, published: float, values: Reals, unit: str) -> Claim:
    """That the mean of `values` is the published figure."""
    mean, stated = average(values), f"{published:.4g} {unit}"
    if mean is None:
        return Claim(claim, stated, "no frame has a value", "value", UNCLEAR)
    reach = BITS_TOLERANCE if unit == "bits" else RELATIVE_TOLERANCE * abs(published)
    spread = "" if mean.high is None else f" ± {mean.high - mean.value:.2f}"
    ours = f"{mean.value:.2f}{spread} {unit}{_fewer(mean, len(values))}"
    return Claim(claim, stated, ours, "value", verdict(abs(mean.value - published) <= reach))


def percent(share: float) -> str:
    return f"{100 * share:.0f} %"


def _side(mean: Mean | None) -> str:
    if mean is None or mean.low is None or mean.high is None:
        return UNCLEAR
    return YES if mean.low > 0 else NO if mean.high < 0 else UNCLEAR


def _signed(mean: Mean | None, frames: int) -> str:
    if mean is None:
        return "no frames to pair"
    spread = "" if mean.high is None else f" ± {mean.high - mean.value:.2f}"
    return f"{mean.value:+.2f}{spread}{_fewer(mean, frames)}"


def _fewer(mean: Mean, frames: int) -> str:
    return f" ({mean.count} of {frames} frames)" if mean.count < frames else ""
