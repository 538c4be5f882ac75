"""Reconstructing a study with and without lesions in each channel."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, partial
from itertools import combinations, cycle, product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...acquisition.parts import check_usual_noise
from ...base.errors import InputError, located, suggest
from ...base.settings import for_channel
from ...base.staging import staged
from ...maths.image import Image
from ...model.channel import Channel
from ...model.priors import Prior
from ...model.result import Result
from ...model.solvers import Solver
from ...model.study import Source, Study, as_solved, check_is_study
from ...plugins.lookup import name_of
from ...running.listening import Listener
from ...running.loop import check_fits, solve
from ...running.tuning.strength import with_strength
from ...studyfile.method import Method, choose_method
from . import measures
from .lesions import Lesion, with_lesions
from .measures import BASELINE
from .settings import USUAL_CONTRASTS, Probing
from .sites import sites

PROBE_FORMAT, PROBE_VERSION = "petmr-probe", 1
FILES = ("probe.json", "report.html")
_OF_THE_RUN = ("notice", "finished", "versions", "study_file", "inputs", "warnings")


@dataclass(frozen=True, eq=False)
class Probe:
    """What `probe` found."""

    record: Mapping[str, Any]
    """As ``probe.json`` holds it. Its "verdict" is a list of sentences."""
    images: Mapping[tuple[str, str], Mapping[str, Image]] = field(repr=False)
    """Magnitudes, by the prior and the channel that had lesions: "" for none of them, and
    "(shifted)" for the misplaced run."""

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write ``probe.json`` and ``report.html``."""
        from .page import render_probe

        inputs = [Path(each["path"]) for each in self.record["inputs"]]
        text = json.dumps(self.record, indent=2) + "\n"
        with staged(Path(folder), overwrite=overwrite, keep=inputs) as stage:
            page = render_probe(self.record, self.images)
            (stage / "probe.json").write_text(text, encoding="utf-8")
            (stage / "report.html").write_text(page, encoding="utf-8")


def probe(
    study: Study,
    prior: str | Prior | None = None,
    solver: str | Solver | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    listener: Listener | None = None,
) -> Probe:
    """Put known lesions into the data of one channel at a time, and measure how much of them the
    method recovers, and how much they change the other channels.

    `prior` and `solver` are as for `reconstruct`, and `settings` are those of ``petmr probe``.
    """
    check_is_study(study)
    chosen = checked(settings or {}, list(study.channels), study.source.left_out)
    method = choose_method(study.source, prior, solver, study.channels, study.guides)
    check_fits(study, method)
    return probed(study, method, chosen, listener or Listener())


def probed(study: Study, method: Method, chosen: Probing, shown: Listener) -> Probe:
    study, label = as_solved(study), name_of("prior", method.prior)
    methods = {BASELINE: choose_method(Source(), BASELINE, None, study.channels, ()), label: method}
    lesions, misplaced = lesions_for(study, chosen), _misplaced(study, chosen)
    images: dict[tuple[str, str], dict[str, Image]] = {}

    def run(key: str, change: str, altered: Mapping[str, Channel]) -> Result:
        whole = replace(study, channels={**study.channels, **altered})
        stage = f"Reconstructing with {key}: {change or 'as measured'}"
        shown.stage(stage, methods[key].solver.iterations)
        result = solve(whole, methods[key], [shown.iteration])
        images[key, change] = {name: image.magnitude() for name, image in result.items()}
        return result

    def arrays(key: str, change: str) -> dict[str, Any]:
        return {name: image.array for name, image in images[key, change].items()}

    record = {key: run(key, "", {}).record for key in methods}[label]
    if record["automatic_strength"]:  # chosen once, so that the runs differ in their lesions alone
        strength = record["settings"]["prior"]["strength"]
        methods[label] = method._replace(prior=with_strength(method.prior, strength))
    channels, shift = {}, None
    for name, own in lesions.items():
        rng = np.random.default_rng([chosen.seed, *name.encode()])
        altered, results = {name: with_lesions(study.channels[name], own, rng)}, {}
        for key in methods:
            run(key, name, altered)
            before, after = arrays(key, ""), arrays(key, name)
            results[key] = measures.lesion_rows(study, name, own, before, after)
        channels[name] = {
            "modality": study.channels[name].modality,
            "intensity": study.channels[name].intensity,
            "lesions": [asdict(lesion) for lesion in own],
            "results": results,
        }
    for name in misplaced:
        run(label, "(shifted)", misplaced)
        changes = measures.shift_changes(study, arrays(label, ""), arrays(label, "(shifted)"))
        shift = {"channel": name, "shift_mm": chosen.shift_mm, "changes": changes}
    whole: dict[str, Any] = {"format": PROBE_FORMAT, "format_version": PROBE_VERSION}
    whole |= {key: record[key] for key in _OF_THE_RUN}
    whole["settings"] = record["settings"] | {"probe": chosen.model_dump(mode="json")}
    whole["verdict"] = measures.verdict(label, channels, shift)
    whole |= {"channels": channels, "shift": shift}
    return Probe(json.loads(json.dumps(whole)), images)


def checked(settings: Mapping[str, Any], channels: list[str], left_out: tuple[str, ...]) -> Probing:
    chosen = Probing.from_table(settings, "probe")
    chosen.check_names("probe", channels, (), left_out)
    if chosen.shifted is not None and chosen.shifted not in channels:
        raise InputError(
            f"probe.shifted names '{chosen.shifted}', which is no channel of this run. "
            f"{suggest(chosen.shifted, channels)}"
        )
    if chosen.shifted is not None and not any(chosen.shift_mm):
        raise InputError("probe.shifted needs a distance. Give one, as in --shift-mm '[3,0,0]'.")
    return chosen


def lesions_for(study: Study, chosen: Probing) -> dict[str, list[Lesion]]:
    """By channel. Those with lesions of the same sizes share one search for their sites."""
    search, lesions = cache(partial(sites, study, repeats=chosen.repeats)), {}
    for name, channel in study.channels.items():
        with located(f"channel '{name}'"):
            check_usual_noise(channel, "no lesion can be put into its data")
        contrasts = for_channel(chosen.contrasts, name, None) or USUAL_CONTRASTS[channel.modality]
        kinds = list(product(sorted(set(chosen.sizes_mm), reverse=True), sorted(set(contrasts))))
        centres: Sequence[Any] = chosen.centres_mm or search(tuple(size for size, _ in kinds))
        if len(centres) < len(kinds):
            raise InputError(
                f"probe.centres_mm has {len(centres)} places for {len(kinds)} kinds of lesion in "
                f"'{name}'. Give more places, or fewer probe.sizes_mm or probe.contrasts."
            )
        places = zip(centres, cycle(kinds))
        lesions[name] = [Lesion(tuple(map(float, centre)), *kind) for centre, kind in places]
        _check_places(name, channel, lesions[name])
    return lesions


def _check_places(name: str, channel: Channel, lesions: Sequence[Lesion]) -> None:
    for lesion in lesions:
        core, share = lesion.core(channel.grid)
        if not (share and channel.support[core].all()):
            place = ", ".join(f"{mm:.4g}" for mm in lesion.centre_mm)
            raise InputError(
                f"'{name}' does not see a lesion of {lesion.size_mm:g} mm at ({place}) mm. Choose "
                "other probe.centres_mm, or larger probe.sizes_mm."
            )
    for one, other in combinations(lesions, 2):
        if math.dist(one.centre_mm, other.centre_mm) < (one.size_mm + other.size_mm) / 2:
            raise InputError(
                f"the lesions at {list(one.centre_mm)} and {list(other.centre_mm)} mm overlap. "
                "Move probe.centres_mm apart, or give smaller probe.sizes_mm."
            )


def _misplaced(study: Study, chosen: Probing) -> dict[str, Channel]:
    if not any(chosen.shift_mm):
        return {}
    name = chosen.shifted or min(study.channels, key=lambda n: study.channels[n].modality != "pet")
    channel, motion = study.channels[name], np.eye(4)
    motion[:3, 3] = chosen.shift_mm
    misplaced = {name: channel.moved(motion, channel.grid.frame)}
    with located("probe.shift_mm"):
        replace(study, channels={**study.channels, **misplaced})  # it must still overlap
    return misplaced
