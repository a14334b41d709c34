"""Pairs of images of the first frame: under two budgets, and under phase errors."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from matplotlib.figure import Figure

import engine
from studies.pictures import draw_image
from studies.reproduce.claims import Claim, value
from studies.reproduce.study import Case, Exhibit, Study

Pictures = dict[str, tuple[Case, float]]
"""By title: the case, and the entropy that the paper states for its own scene."""

_UNSYNCHRONISED = Case(0.25, phase_rad=math.pi / 2, pictured=True)
_BUDGETS: Pictures = {
    "β = 0.25": (Case(0.25, pictured=True), 9.43),
    "β = 0.9": (Case(0.9, pictured=True), 11.69),
}
_PHASES: Pictures = {
    "φ_max = π/2, coherent": (_UNSYNCHRONISED, 12.09),
    "φ_max = π/2, non-coherent": (replace(_UNSYNCHRONISED, fusion="noncoherent"), 11.21),
}


def _draw(pictures: Pictures, study: Study) -> Figure:
    figure = Figure(figsize=(8.4, 3.9), layout="constrained")
    for axes, (title, (case, theirs)) in zip(figure.subplots(1, 2), pictures.items(), strict=True):
        scenario = study.scenario(replace(case, detects=True))
        codebook = engine.read_codebook(study.store.codebook_file(scenario))
        draw_image(axes, engine.simulate(scenario, backend="local", codebook=codebook))
        entropy_bits = study.result(case).frames[0].entropy_bits
        ours = "no image" if entropy_bits is None else f"{entropy_bits:.2f} bits on the 0.1 m grid"
        axes.set_title(f"{title}\n{ours}; published {theirs}", fontsize="small")
        if legend := axes.get_legend():
            legend.remove()
    return figure


def _claims(pictures: Pictures, study: Study) -> Iterator[Claim]:
    for title, (case, theirs) in pictures.items():
        entropy = study.values(case, "entropy_bits")
        yield value(f"Entropy of one scene, {title} (the scenes differ)", theirs, entropy, "bits")


def _exhibit(pictures: Pictures, labels: tuple[str, ...]) -> Exhibit:
    cases = [case for case, _ in pictures.values()]
    return Exhibit(labels, lambda _: cases, partial(_draw, pictures), partial(_claims, pictures))


IMAGES = _exhibit(_BUDGETS, ("Im_opt", "Im_unopt"))
PHASE_IMAGES = _exhibit(_PHASES, ("Image_C", "Image_NC", "Im_noisy"))
