"""The time frames of a run, after the image of the whole scan."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError, PetmrWarning, located, noted_warnings, warn
from ..base.settings import for_channel
from ..maths.grid import cropped
from ..maths.image import Image
from ..model.channel import Channel
from ..model.data.frames import Frames
from ..model.guidance import GuidedPrior
from ..model.priors import Prior
from ..model.result import Result
from ..model.study import Study
from ..studyfile.framing import Framing
from ..studyfile.method import Method
from .cropping import without_air
from .few_counts import calm_pilot, level_of, occupied_by
from .frame_files import Frame, FrameFiles
from .identity import identity_of
from .listening import Listener
from .loop import solve
from .tuning.strength import with_strength

_SETTLED = 0.01

Runner: TypeAlias = Callable[["FrameJob", Sequence[int]], Iterable[tuple[int, Frame]]]


@dataclass(frozen=True)
class FrameJob:
    """Reconstructs any frame of one channel, here or on another computer."""

    framing: Framing
    guides: Mapping[str, Image]
    method: Method
    occupied: Array

    def __call__(self, index: int) -> Frame:
        name = self.framing.name
        with (
            warnings.catch_warnings(action="ignore", category=PetmrWarning),
            noted_warnings() as notes,
            located(f"frame {index + 1}"),
        ):
            channel = self.framing.channel(index, self.occupied)
            study = Study({name: channel}, self.guides)
            calm_pilot(without_air(study).channels[name])
            result = solve(study, self.method, checks_fit=False, records_misfit=False)
        level = level_of(channel, image := result[name].array)
        facts = _facts(channel) | {"iterations": len(result.history), "level": level}
        return Frame.of(level * image, facts, notes)


def in_order(job: FrameJob, indices: Sequence[int]) -> Iterator[tuple[int, Frame]]:
    return ((index, job(index)) for index in indices)


class Plan(NamedTuple):
    framing: Framing
    partners: Sequence[str]
    """The other channels, whose images guide its frames."""


def frame_plans(study: Study, prior: Prior) -> dict[str, Plan]:
    """By channel. They outlast the study, whose memory the frames need."""
    plans, mr = {}, [name for name, each in study.channels.items() if each.modality == "mr"]
    for name in (name for name in study.channels if name in study.source.framings):
        if study.channels[name] is not study.source.parts[name]:
            raise InputError(
                f"channel '{name}' was changed after loading, and its time frames cannot follow. "
                "Make the change in a model plugin, or remove its key frames."
            )
        heeded = prior.sources(name, study) if isinstance(prior, GuidedPrior) else mr
        partners = [other for other in heeded if other in study.channels and other != name]
        plans[name] = Plan(study.source.framings[name], partners)
    return plans


def with_frames(
    whole: Result,
    plans: Mapping[str, Plan],
    method: Method,
    folder: Path | None = None,
    runner: Runner = in_order,
    listener: Listener | None = None,
) -> Result:
    """The result of the whole scan, whose other images now guide each frame. Each is kept in
    `folder` as it ends, and is taken from there if it is of this very run."""
    if not plans:
        return whole
    listener, found, method = listener or Listener(), {}, _for_frames(method, whole.record)
    record = {**whole.record, "channels": dict(whole.record["channels"])}
    for name, (framing, partners) in plans.items():
        occupied = occupied_by(whole[name], whole.mu_maps.get(name))
        job = FrameJob(framing, _guides(whole, name, partners, method.prior), method, occupied)
        files = FrameFiles(folder, name, _fingerprint(whole))
        done = {index: files.load(index) for index in range(len(framing.tables))}
        missing = [index for index, frame in done.items() if frame is None]
        listener.stage(f"Reconstructing the frames of {name}", len(done))
        for count, (index, frame) in enumerate(runner(job, missing), len(done) - len(missing) + 1):
            files.save(index, frame)
            done[index] = frame
            listener.count(count)
        frames = list(filter(None, map(done.pop, list(done))))
        notes = _new_warnings(name, frames, whole.record)
        if partners and not isinstance(method.prior, GuidedPrior):
            notes.append(f"this prior takes no guides, so MR does not steer the frames of {name}.")
        for note in notes:
            warn(note)
        record["warnings"] = [*record["warnings"], *notes]
        found[name] = _joined(frames, whole[name])
        record["channels"][name] = record["channels"][name] | {"frames": list(found[name].facts)}
    result = replace(whole, record=record, frames=found)
    result._profiles.update(whole._profiles)
    return result


def _for_frames(method: Method, record: Mapping[str, Any]) -> Method:
    prior, solver, inputs = method
    if record["automatic_channels"]:
        prior = with_strength(prior, record["settings"]["prior"]["strength"])
    if solver.inherits_stopping and not solver.tolerance:
        solver = solver.model_copy(update={"tolerance": _SETTLED})
    return Method(prior, solver, inputs)


def _guides(whole: Result, name: str, partners: Sequence[str], prior: Prior) -> dict[str, Image]:
    """A prior that heeds all images gets the whole scan's too: it knows the edges of the uptake."""
    takes_all = isinstance(prior, GuidedPrior) and for_channel(prior.guided_by, name, "") == "all"
    own = {f"{name}-sum": whole[name]} if takes_all else {}
    return own | dict(whole.guides) | {other: whole[other].magnitude() for other in partners}


def _facts(channel: Channel) -> dict[str, Any]:
    background = float(np.sum(getattr(channel.noise, "background", 0), dtype=float))
    scatter = float(channel.scatter.array.sum(dtype=float)) if channel.scatter else 0.0
    return {
        **channel.timing,
        "prompts": round(float(channel.data.sum(dtype=float))),
        "randoms": round(max(0.0, background - scatter), 1),
        "scatter": round(scatter, 1),
        "corrections": dict(channel.corrections),
    }


def _fingerprint(whole: Result) -> str:
    digest = hashlib.sha256(json.dumps(identity_of(whole.record)).encode())
    for image in (*whole.values(), *whole.guides.values()):
        digest.update(np.ascontiguousarray(image.array).data)
    return digest.hexdigest()


def _joined(frames: list[Frame], like: Image) -> Frames:
    """On the part of the grid that any of them fills. It empties the list, to hold none twice."""
    facts, first = [each.facts for each in frames], np.min([each.corner for each in frames], axis=0)
    last = np.max([np.add(each.corner, each.values.shape) for each in frames], axis=0)
    array = np.zeros((len(frames), *(last - first)), np.float32)
    for target in array:
        values, corner, *_ = frames.pop(0)
        target[tuple(map(slice, corner - first, corner - first + values.shape))] = values
    return Frames(array, cropped(like.grid, tuple(map(slice, first, last))), like.unit, facts)


def _new_warnings(name: str, frames: Sequence[Frame], record: Mapping[str, Any]) -> list[str]:
    """Each kind once, in the words of the first frame that has it."""

    def kind(note: str) -> str:
        return "".join(filter(str.isalpha, note))

    made = [key for key, how in record["channels"][name]["corrections"].items() if how]
    old, found = set(map(kind, record["warnings"])), dict[str, tuple[str, list[str]]]()
    for number, frame in enumerate(frames, 1):
        lacking = [key for key in made if not frame.facts["corrections"].get(key, "no need")]
        for note in (*frame.warnings, *(f"{key} is not corrected." for key in lacking)):
            if kind(note) not in old:
                found.setdefault(kind(note), (note, []))[1].append(str(number))
    return [
        f"{name}, frame{'s' * (len(numbers) > 1)} {', '.join(numbers)}: {note}"
        for note, numbers in found.values()
    ]
