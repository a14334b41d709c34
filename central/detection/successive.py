"""Successive detection: add points, refit all of them, and repeat until only noise is left."""

import math

import numpy as np

from central.detection.candidates import choose, scan, scan_grid, strongest_peaks
from central.detection.descent import Reading, Silence, descend, noise_floor, read, rise
from central.detection.evidence import Conversation, Evidence, Findings
from central.detection.ghosts import leaks
from radio.arrays import Reals
from radio.fitting import Fit
from scenarios.schema import Detection

_CANDIDATES = 12
_SPARE_POINTS = 4
"""The fit may exceed `max_targets` by this many, which shows that there were more."""
_PATIENCE = 3
"""How many passes in a row may neither halve the residual nor add a trusted point."""


def successive(evidence: Evidence, settings: Detection) -> Conversation[Findings]:
    """The points that the samples need, by falling reflectivity."""
    search = _Search(evidence, settings)
    notes = []
    try:
        yield from search.run()
    except Silence:
        notes.append("no receiver answered, so the search ended early")
    if search.best is None:
        return Findings(np.empty((0, 2)), "successive", "; ".join(notes) or None)
    fit = search.best.fit
    if evidence.noise_w and not search.at_noise(fit):
        excess_db = 10 * math.log10(fit.residual / fit.freedom / noise_floor(evidence, fit))
        notes.append(f"the residual stayed {excess_db:.1f} dB above the noise")
    if len(fit.points_m) > settings.max_targets:
        notes.append(f"detection.max_targets kept only the strongest {settings.max_targets}")
    if scan_grid(evidence).spacing_m > evidence.shortest_wavelength_m / 3:
        notes.append("pixels are over a third of a wavelength apart, so targets may be missed")
    order = np.argsort(-np.abs(fit.gains), kind="stable")[: settings.max_targets]
    return Findings(fit.points_m[order], "successive", "; ".join(notes) or None)


class _Search:
    """One frame's search. `best` is the latest fit, which outlives a loss of all receivers."""

    def __init__(self, evidence: Evidence, settings: Detection) -> None:
        self.evidence, self.settings = evidence, settings
        self.threshold = -math.log(settings.false_alarm_rate)
        self.best: Reading | None = None

    def run(self) -> Conversation[None]:
        limit = self.settings.max_targets + _SPARE_POINTS
        image, known_m = self.evidence.image, np.empty((0, 2))
        most_trusted, mark, idle = 0, math.inf, 0
        for _ in range(limit + _SPARE_POINTS):
            peaks_m = strongest_peaks(self.evidence, image, _CANDIDATES)
            if not len(peaks_m):
                break
            wide = (yield from read(self.evidence, np.vstack([known_m, peaks_m]))).fit
            # Half the threshold allows for a candidate that is not yet on its peak.
            least = self.threshold * noise_floor(self.evidence, wide) / 2
            room = min(limit, wide.samples // 4) - len(known_m)
            added = choose(wide, len(known_m), least, room)
            if added or self.best is None:
                yield from self._refit(np.vstack([known_m, wide.points_m[added]]))
            assert self.best is not None
            fit = self.best.fit
            scanned = image is not self.evidence.image
            if scanned and (
                not added or (len(fit.points_m) <= len(known_m) and self.at_noise(fit))
            ):
                break
            if not self.at_noise(fit):
                trusted = int((self._trust(self.best) > 1).sum())
                level = fit.residual / fit.freedom
                idle += 1
                if trusted > most_trusted or level < mark / 2:
                    most_trusted, mark, idle = max(trusted, most_trusted), level, 0
            if idle == _PATIENCE or len(fit.points_m) >= limit:
                break
            known_m = fit.points_m
            image = yield from scan(self.evidence, fit)
        yield from self._drop_ghosts()

    def at_noise(self, fit: Fit) -> bool:
        """Whether noise alone leaves so much energy more often than the false-alarm rate."""
        from scipy.special import gammainccinv

        most = gammainccinv(max(fit.freedom, 1), min(self.settings.false_alarm_rate, 1e-6))
        return fit.residual <= most * noise_floor(self.evidence, fit)

    def _refit(self, start_m: Reals) -> Conversation[None]:
        """Fit all points, then take away each one whose loss noise could explain."""
        best = self.best = yield from descend(self.evidence, start_m)
        while len(best.fit.points_m):
            least = self.threshold * noise_floor(self.evidence, best.fit)
            merits = best.fit.merits()
            if merits.min() > least:
                return
            others_m = np.delete(best.fit.points_m, merits.argmin(), axis=0)
            without = yield from descend(self.evidence, others_m)
            if rise(self.evidence, best, without) > least:
                return
            best = self.best = without

    def _trust(self, reading: Reading) -> Reals:
        """Each point's merit over what model errors could give it. Above 1, it is a target."""
        fit = reading.fit
        noise, freedom = noise_floor(self.evidence, fit), max(fit.freedom, 1)
        white = max(self.threshold * noise, fit.residual * math.expm1(self.threshold / freedom))
        excess = max(0.0, fit.residual - noise * freedom)
        return fit.merits() / (white + self.threshold * excess * leaks(self.evidence, reading))

    def _drop_ghosts(self) -> Conversation[None]:
        """Where the residual stayed above the noise, keep only the trusted points."""
        while self.best and len(self.best.fit.points_m) and not self.at_noise(self.best.fit):
            kept = self.best
            while len(kept.fit.points_m) and (trust := self._trust(kept)).min() <= 1:
                rows = np.delete(np.arange(len(trust)), trust.argmin()).tolist()
                kept = Reading(kept.fit.only(rows), kept.answers)
            if kept is self.best:
                return
            self.best = kept
            self.best = yield from descend(self.evidence, kept.fit.points_m)
