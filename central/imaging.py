"""The central unit's script from the echoes to the detections."""

import collections
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from backhaul.answers import answer
from backhaul.layers import Layers, form_layers, layer_bytes, layers_from_pairs, wave_length
from backhaul.mail import Letter, to_each
from backhaul.messages import (
    CalibrationSamples,
    CoarseReport,
    ImageReport,
    PairwiseReport,
    Refocus,
    SampleReport,
    TileQuery,
    TileReport,
)
from backhaul.packing import pack
from backhaul.queries import ANSWERS, Answer, Fusion, Query
from backhaul.roles import Role
from backhaul.site import Site
from backhaul.tiles import first_grid, tile_pixels
from central.autofocus import estimate_phases
from central.conversation import Pace, Round, Script
from central.detection import Detector, Evidence, Findings, locate
from central.fusion import choose_fusion, fuse
from central.inquiry import Answers
from central.regions import choose_tiles, enlarge
from radio.arrays import Complexes, Reals
from radio.echoes import Echoes
from radio.geometry import Image
from scenarios.schema import Detection

_REPORTS = {"image": ImageReport, "pairwise": PairwiseReport, "regions": CoarseReport}


@dataclass(frozen=True)
class Picture:
    """What the central unit made of a frame's echoes."""

    missing_aps: list[int]
    """The receivers whose echoes are not in the image."""
    image: Image | None = None
    fusion: str | None = None
    findings: Findings | None = None
    refocus_rad: Reals | None = None
    """The phases that self-calibration took out, as [AP]."""


@dataclass(frozen=True)
class Search:
    """How targets are looked for."""

    settings: Detection
    noise_w: float | None
    detector: Detector | None = None


class Imager:
    """One frame's imaging, for the receivers and roles in `roles`."""

    def __init__(self, site: Site, frame: int, roles: Mapping[int, Role]) -> None:
        self._site, self._frame, self._roles = site, frame, roles
        self._has_samples = site.backhaul.payload == "samples"
        self._samples: dict[int, Complexes] = {}
        self._layers = Layers()

    def script(self, letters: Sequence[Letter], search: Search) -> Script[Picture]:
        """`letters` go out first, and the air carries the frame once they have arrived."""
        site, sources, refocus_rad = self._site, list(self._roles), None
        refocuses = site.calibration_in(self._frame) == "self"
        if self._has_samples or refocuses:
            kind = SampleReport if self._has_samples else CalibrationSamples
            pace = Pace(until_deadline=self._has_samples)
            yield Round(letters, sources, (kind,), self._take_samples, pace)
            sources, letters = sorted(self._samples), []
        if refocuses and sources:
            refocus_rad, letters = self._refocus(sources, search.noise_w)
        if self._has_samples:
            self._image_samples(sources)
        elif sources or not refocuses:
            yield self._image_round(letters, sources)
        fused = sorted(self._layers.sources)
        missing = sorted(set(self._roles) - set(fused))
        if not fused:
            return Picture(missing)
        role, aps = self._by_role(fused)[0]
        fusion = choose_fusion(site, self._layers, first_grid(site), site.aperture(aps, role))
        intensity = fuse(self._layers, fusion).reshape(first_grid(site).shape)
        if site.backhaul.payload == "regions":
            intensity = yield from self._sharpen(intensity, fusion, fused)
        image = Image(site.grid, intensity)
        findings = None
        if search.detector or search.settings.method != "none":
            findings = yield from self._locate(image, fusion, fused, search)
        return Picture(missing, image, fusion, findings, refocus_rad)

    def _take_samples(self, report: SampleReport) -> None:
        role = self._roles[report.ap]
        if report.role != role.fingerprint:
            return
        if self._has_samples:
            samples = self._site.codec.unpack(report.samples, role.subcarriers.shape)
        else:
            samples = report.samples.unpack(len(role.subcarriers))
        self._samples[report.ap] = self._site.despread(role, samples)

    def _image_round(self, letters: Sequence[Letter], sources: list[int]) -> Round:
        site, payload = self._site, self._site.backhaul.payload

        def take(report: ImageReport) -> None:
            role = self._roles[report.sources[0]]
            if report.role == role.fingerprint:
                layers = Layers.read(report, site, first_grid(site).size)
                pairwise = payload == "pairwise"
                self._layers.add(layers_from_pairs(site, role, layers) if pairwise else layers)

        pace = Pace(self._image_bytes(sources), summable=payload != "pairwise", until_deadline=True)
        return Round(letters, sources, (_REPORTS[payload],), take, pace)

    def _image_samples(self, sources: list[int]) -> None:
        site = self._site
        for role, aps in self._waves(sources, self._image_bytes(sources)):
            for layers in form_layers(site, aps, role, self._echoes(role, aps), site.grid):
                self._layers.add(layers)

    def _refocus(self, sources: list[int], noise_w: float | None) -> tuple[Reals, list[Letter]]:
        """Each AP's phase as the echoes show it, and the letters that have it taken out."""
        [(role, aps)] = self._by_role(sources)
        echoes, phases_rad = self._echoes(role, aps), np.zeros(len(self._site.positions_m))
        found = estimate_phases(echoes, self._site.grid, self._site.wavelength_m, noise_w or 0)
        phases_rad[aps], phases_rad[role.transmitters] = found
        letters = []
        for ap in aps:
            pairs_rad = phases_rad[role.transmitters] - phases_rad[ap]
            self._samples[ap] *= np.exp(-1j * pairs_rad)[echoes.sender]
            letters.append(Letter.of(ap, Refocus(self._frame, pack(pairs_rad, "f4"))))
        return phases_rad, letters

    def _sharpen(self, coarse: Reals, fusion: Fusion, fused: list[int]) -> Script[Reals]:
        site, tiles = self._site, Layers()
        intensity, corners = enlarge(site, coarse), choose_tiles(site, coarse)
        if not len(corners):
            return intensity
        rows, columns = tile_pixels(site, corners)

        def take(report: TileReport) -> None:
            tiles.add(Layers.read(report, site, len(rows)))

        letters = to_each(fused, TileQuery(self._frame, pack(corners, "u4")))
        yield Round(letters, fused, (TileReport,), take, Pace(summable=True))
        # Tiles that lack a receiver would be dimmer than the image around them.
        if len(tiles.sources) == len(fused):
            intensity[rows, columns] = fuse(tiles, fusion)
        return intensity

    def _locate(
        self, image: Image, fusion: Fusion, fused: list[int], search: Search
    ) -> Script[Findings]:
        site, by_role = self._site, self._by_role(fused)
        receivers = np.concatenate([aps for _, aps in by_role])
        evidence = Evidence(
            frame=self._frame,
            image=image,
            fusion=fusion,
            apertures=[site.aperture(aps, role) for role, aps in by_role],
            receivers=receivers,
            receiver_groups=site.groups[receivers],
            transmitter_groups=[site.groups[role.transmitters] for role, _ in by_role],
            wavelength_m=self._site.wavelength_m,
            noise_w=search.noise_w,
            bits=site.backhaul.bits,
        )
        dialogue = locate(evidence, search.settings, search.detector)
        try:
            query = next(dialogue)
            while True:
                query = dialogue.send((yield from self._ask(query, fused)))
        except StopIteration as end:
            return end.value

    def _ask(self, query: Query, fused: list[int]) -> Script[list[Answer]]:
        answers = Answers(query)
        if self._has_samples:
            for role, aps in self._waves(fused, answers.reply_bytes):
                groups = self._site.groups[role.transmitters]
                for each in answer(query, aps, self._echoes(role, aps), groups):
                    answers.take(each)
        else:
            pace = Pace(answers.reply_bytes)
            yield Round(to_each(fused, query), fused, ANSWERS, answers.take, pace, each_kind=False)
        return answers.all()

    def _image_bytes(self, aps: list[int]) -> int:
        return max((layer_bytes(self._site, role) for role, _ in self._by_role(aps)), default=0)

    def _waves(self, aps: list[int], image_bytes: int) -> Iterator[tuple[Role, list[int]]]:
        count = wave_length(image_bytes)
        for role, alike in self._by_role(aps):
            yield from ((role, alike[at : at + count]) for at in range(0, len(alike), count))

    def _by_role(self, aps: list[int]) -> list[tuple[Role, list[int]]]:
        alike = collections.defaultdict(list)
        for ap in aps:
            alike[self._roles[ap].fingerprint].append(ap)
        return [(self._roles[group[0]], group) for group in alike.values()]

    def _echoes(self, role: Role, aps: list[int]) -> Echoes:
        return self._site.echoes(aps, role, np.stack([self._samples[ap] for ap in aps]))
