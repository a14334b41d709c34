"""Successive detection: add points, refit all of them, and repeat until only noise is left."""

import math
from dataclasses import dataclass

import numpy as np

from central.detection.candidates import choose, scan, scan_grid, strongest_peaks
from central.detection.descent import Reading, Silence, descend, noise_floor, read
from central.detection.evidence import Conversation, Evidence, Findings
from central.detection.ghosts import without_ghosts
from radio.arrays import Reals
from radio.fitting import Fit
from radio.geometry import Image
from scenarios.schema import Detection

_CANDIDATES = 12
_SPARE_POINTS = 4
"""The fit may exceed `max_targets` by this many, which shows that there were more."""
_IDLE_PASSES = 3
_IDLE_POINTS = 6


def successive(evidence: Evidence, settings: Detection) -> Conversation[Findings]:
    """The points that the samples need, by falling reflectivity."""
    search, notes = _Search(evidence, settings), []
    try:
        yield from search.run()
    except Silence:
        notes.append("no receiver answered, so the search ended early")
    positions_m = np.empty((0, 2))
    if search.best is not None:
        fit = search.trusted(search.best)
        positions_m = fit.points_m[np.argsort(-np.abs(fit.gains), kind="stable")]
        if evidence.noise_w and not search.at_noise(fit):
            excess_db = 10 * math.log10(fit.residual / fit.freedom / noise_floor(evidence, fit))
            notes.append(f"the residual stayed {excess_db:.1f} dB above the noise")
        if len(positions_m) > settings.max_targets or search.full:
            notes.append(f"the search reached detection.max_targets = {settings.max_targets}")
    if scan_grid(evidence).spacing_m > evidence.shortest_wavelength_m / 3:
        notes.append("pixels are over a third of a wavelength apart, so targets may be missed")
    return Findings(positions_m[: settings.max_targets], "successive", "; ".join(notes) or None)


@dataclass
class _Progress:
    """Ends a search that no longer gains a trusted point or halves the residual."""

    trusted: int = 0
    level: float = math.inf
    points: int = 0
    idle: int = 0

    def stalls(self, fit: Fit, trusted: int) -> bool:
        level = fit.residual / fit.freedom
        if trusted > self.trusted or level < self.level / 2:
            self.trusted, self.level = max(trusted, self.trusted), level
            self.points, self.idle = len(fit.points_m), 0
            return False
        self.idle += 1
        return self.idle == _IDLE_PASSES or len(fit.points_m) >= self.points + _IDLE_POINTS


class _Search:
    """One frame's search. `best` is the latest fit, which outlives a loss of all receivers."""

    def __init__(self, evidence: Evidence, settings: Detection) -> None:
        self.evidence, self.rate = evidence, settings.false_alarm_rate
        self.limit = settings.max_targets + _SPARE_POINTS
        self.best: Reading | None = None
        self.full = False

    def run(self) -> Conversation[None]:
        best = yield from self._grow(np.empty((0, 2)), self.evidence.image)
        progress = _Progress()
        for _ in range(self.limit):
            fit = best.fit
            if not self.at_noise(fit) and progress.stalls(fit, len(self.trusted(best).points_m)):
                break
            if len(fit.points_m) >= self.limit:
                self.full = True
                break
            image = yield from scan(self.evidence, fit)
            before, best = best, (yield from self._grow(fit.points_m, image))
            grew = len(best.fit.points_m) > len(fit.points_m)
            if best is before or (not grew and self.at_noise(best.fit)):
                break
        while len(kept_m := self.trusted(best).points_m) < len(best.fit.points_m):
            best = self.best = yield from descend(self.evidence, kept_m)

    def at_noise(self, fit: Fit) -> bool:
        """Whether noise alone, a sum of exponentials, could have left so much energy."""
        from scipy.special import gammainccinv

        most = gammainccinv(fit.freedom, min(self.rate, 1e-6))
        return fit.residual <= most * noise_floor(self.evidence, fit)

    def trusted(self, reading: Reading) -> Fit:
        """The fit, less the points that model errors could have raised, if there are such errors."""
        if self.at_noise(reading.fit):
            return reading.fit
        return without_ghosts(self.evidence, reading, self.rate)

    def _least(self, fit: Fit) -> float:
        """σ² ln(1 / rate): noise gives a fixed point more energy at the false-alarm rate."""
        return -math.log(self.rate) * noise_floor(self.evidence, fit)

    def _grow(self, known_m: Reals, image: Image) -> Conversation[Reading]:
        """One pass: add the best of an image's peaks, refit, and prune."""
        peaks_m = strongest_peaks(self.evidence, image, _CANDIDATES)
        wide = (yield from read(self.evidence, np.vstack([known_m, peaks_m]))).fit
        room = min(self.limit, wide.samples // 3) - len(known_m)
        # Half the threshold allows for a candidate that is not yet on its peak.
        added = choose(wide, len(known_m), self._least(wide) / 2, room)
        if self.best is not None and not added:
            return self.best
        start_m = np.vstack([known_m, wide.points_m[added]])
        best = self.best = yield from descend(self.evidence, start_m)
        while (merits := best.fit.merits()).min(initial=math.inf) <= self._least(best.fit):
            others_m = np.delete(best.fit.points_m, merits.argmin(), axis=0)
            without = yield from descend(self.evidence, others_m)
            # A merit is a linear estimate, which the real refit overrules where they compare.
            rise = without.fit.residual - best.fit.residual
            if without.answers.keys() == best.answers.keys() and rise > self._least(best.fit):
                break
            best = self.best = without
        return best
