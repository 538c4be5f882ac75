"""The time frames of a run, after the image of the whole scan."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..base.arrays import Array
from ..base.errors import PetmrWarning, located, noted_warnings, warn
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


def with_frames(
    whole: Result,
    framings: Mapping[str, Framing],
    method: Method,
    folder: Path | None = None,
    runner: Runner = in_order,
    listener: Listener | None = None,
) -> Result:
    """The result of the whole scan, whose MR images now guide each frame. Each is kept in `folder`
    as it ends, and is taken from there if it is of this very run."""
    listener, found = listener or Listener(), {}
    record = {**whole.record, "channels": dict(whole.record["channels"])}
    if method.solver.inherits_stopping and "tolerance" not in method.solver.model_fields_set:
        method = method._replace(solver=method.solver.model_copy(update={"tolerance": _SETTLED}))
    for name in (name for name in whole if name in framings):
        occupied = occupied_by(whole[name], whole.mu_maps.get(name))
        job = FrameJob(
            framing := framings[name], _guides(whole, name, method.prior), method, occupied
        )
        files = FrameFiles(folder, name, _fingerprint(whole))
        done = {index: files.load(index) for index in range(len(framing.tables))}
        missing = [index for index, frame in done.items() if frame is None]
        listener.stage(f"Reconstructing the frames of {name}", len(done))
        for count, (index, frame) in enumerate(runner(job, missing), len(done) - len(missing) + 1):
            files.save(index, frame)
            done[index] = frame
            listener.count(count)
        frames = [frame for frame in done.values() if frame]
        found[name] = _joined(frames, whole[name])
        record["channels"][name] = record["channels"][name] | {"frames": list(found[name].facts)}
        record["warnings"] = [*record["warnings"], *_new_warnings(name, frames, record["warnings"])]
    result = replace(whole, record=record, frames=found)
    result._profiles.update(whole._profiles)
    return result


def _guides(whole: Result, name: str, prior: Prior) -> dict[str, Image]:
    """A prior that heeds all images gets the whole scan's too: it knows the edges of the uptake."""
    mr = {other: image.magnitude() for other, image in whole.items() if image.modality == "mr"}
    takes_all = isinstance(prior, GuidedPrior) and for_channel(prior.guided_by, name, "") == "all"
    return ({f"{name}-sum": whole[name]} if takes_all else {}) | mr | dict(whole.guides)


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


def _joined(frames: Sequence[Frame], like: Image) -> Frames:
    """On the part of the grid that any of them fills."""
    first = np.min([each.corner for each in frames], axis=0)
    last = np.max([np.add(each.corner, each.values.shape) for each in frames], axis=0)
    array = np.zeros((len(frames), *(last - first)), np.float32)
    for target, each in zip(array, frames, strict=True):
        start = each.corner - first
        target[tuple(map(slice, start, start + each.values.shape))] = each.values
    grid = cropped(like.grid, tuple(map(slice, first, last)))
    return Frames(array, grid, like.unit, [each.facts for each in frames])


def _new_warnings(name: str, frames: Sequence[Frame], known: Sequence[str]) -> Iterator[str]:
    """Each kind once, in the words of the first frame that has it."""

    def kind(note: str) -> str:
        return "".join(filter(str.isalpha, note))

    old, found = set(map(kind, known)), dict[str, tuple[str, list[str]]]()
    for number, frame in enumerate(frames, 1):
        for note in (note for note in frame.warnings if kind(note) not in old):
            found.setdefault(kind(note), (note, []))[1].append(str(number))
    for note, numbers in found.values():
        warn(said := f"{name}, frame{'s' * (len(numbers) > 1)} {', '.join(numbers)}: {note}")
        yield said
