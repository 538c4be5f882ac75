"""From the files that `petmr train` is given to examples, split by subject."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.checksums import fingerprint
from ...base.errors import InputError, located
from ...base.paths import check_exists, reading
from ...base.settings import for_channel
from ...base.text import read_json
from ...maths.image import Image
from ...maths.resampling import resample
from ...model.study import Source, Study, as_solved
from ...plugins.learned.model import Example, Model
from ...plugins.learned.weights import Stored
from ...plugins.lookup import get_prior
from ...running.reconstruction import reconstruct
from ...running.turning import quick_phases, without_phases
from ...studyfile.loading import load_study, study_of
from ...studyfile.parsing import parse_study
from ...studyfile.reading import read_inputs
from ..contest.scores import load_truths, placed, truth_files
from ..simulation.inputs import from_labels
from ..simulation.run import RECIPE, simulate
from ..simulation.settings import RECIPE_FORMAT, RECIPE_VERSION
from .heads import ideal_example, varied_example
from .settings import Training

_USUAL_DRAWS = {"head": 24, "full-dose study": 2}


@dataclass(frozen=True)
class Origin:
    path: Path
    kind: str
    """A "head", a "study with a truth" or a "full-dose study"."""
    subject: str
    """Equal for all that show one person."""
    digest: str
    usual_draws: int | None
    """None if it is one example, whatever is asked."""

    @property
    def label(self) -> str:
        return (
            self.path.name if self.kind == "head" else f"{self.path.parent.name}/{self.path.name}"
        )

    def count(self, training: Training) -> int:
        return 1 if self.usual_draws is None else training.draws or self.usual_draws


def origins_of(paths: Sequence[Path], model: Model, training: Training) -> list[Origin]:
    """A study file or its folder; any other file is a label map."""
    origins = {}
    for given in paths:
        path = (given / "study.toml" if given.is_dir() else given).absolute()
        check_exists(path)
        kind, files = "head", [path]
        if path.suffix.lower() == ".toml":
            file = parse_study(path)
            found = {item.table.modality for item in file.channels.values()}
            for modality in set(model.modalities) - found:
                raise InputError(
                    f"{path} has no {modality.upper()} channel to learn from. Add one."
                )
            truths = truth_files(path)
            kind = "study with a truth" if truths else "full-dose study"
            files += [*truths, *(p for p in file.paths() if p.is_file())]
            if not truths:
                with located(path):
                    training.check_names("train", file.channels, (), ())
                get_prior(training.reference)
        with reading(path):
            digest = fingerprint(path, files)["sha256"]
        draws = _USUAL_DRAWS.get(kind if model.supervised else "head")
        origins[digest] = Origin(path, kind, _subject(path), digest, draws)
    return sorted(origins.values(), key=lambda origin: (origin.label, origin.digest))


def split(
    origins: Sequence[Origin], training: Training, start: Stored | None = None
) -> tuple[list[Origin], list[Origin]]:
    """Those to learn from, and those to validate on. No subject is on both sides."""
    subjects = list(dict.fromkeys(origin.subject for origin in origins))
    if len(subjects) < 2:
        raise InputError(
            "training needs at least two subjects, so that one can validate it. Studies that were "
            "simulated from one head, or thinned from one study, are one subject. Give more."
        )
    count = min(len(subjects) - 1, max(1, round(training.validation * len(subjects))))
    # Subjects that the initial weights learned from come last.
    learned = {each["sha256"] for each in start.card["sources"]["training"]} if start else set()
    known = {origin.subject for origin in origins if origin.digest in learned}
    shuffled = np.random.default_rng(training.seed).permutation(subjects).tolist()
    kept = set(sorted(shuffled, key=known.__contains__)[:count])
    return (
        [origin for origin in origins if origin.subject not in kept],
        [origin for origin in origins if origin.subject in kept],
    )


def examples_of(origin: Origin, model: Model, training: Training) -> Iterator[Example]:
    seeds = [[training.seed, int(origin.digest[:8], 16), n] for n in range(origin.count(training))]
    if origin.kind == "head":
        head = from_labels(origin.path)
        slab_mm = training.slab_mm if model.dimensions == 3 else None
        example = varied_example if model.supervised else ideal_example
        for seed in seeds:
            with located(origin.path):
                yield example(head, model.modalities, slab_mm, np.random.default_rng(seed))
        return
    study = load_study(origin.path)
    if origin.kind == "study with a truth":
        truths = placed(load_truths(origin.path, study.channels), study)
        needed = {
            name for name, each in study.channels.items() if each.modality in model.modalities
        }
        for name in needed - truths.keys():
            raise InputError(
                f"{origin.path}: truth/ lacks {name}.nii.gz. Add it, or remove truth/."
            )
        yield from [_example(study, {n: truth.image for n, truth in truths.items()})] * len(seeds)
        return
    # The study file's own method is dropped: the reference runs on its defaults.
    targets = dict(reconstruct(as_solved(replace(study, source=Source())), training.reference))
    if not model.supervised:
        yield from [_example(study, targets)] * len(seeds)
        return
    less: dict[str, Any] = {
        key: {name: for_channel(getattr(training, key), name, usual) for name in study.channels}
        for key, usual in (("dose", Training().dose), ("acceleration", Training().acceleration))
    }
    for seed in seeds:
        less["seed"] = int(np.random.default_rng(seed).integers(2**31))
        with tempfile.TemporaryDirectory() as folder:
            yield _example(
                _placed_as(study, simulate(folder, {"thin": origin.path, **less})), targets
            )


def _placed_as(whole: Study, path: Path) -> Study:
    """A thinned study must lie where its targets do, and not where its own noise would put it."""
    moves = dict(whole.source.moves)
    for where, move in whole.source.moves.items():  # thinning may put a μ-map in or out of a list
        moves |= dict.fromkeys([plain := where.removesuffix("[1]"), f"{plain}[1]"], move)
    return study_of(read_inputs(parse_study(path)), moves)


def _example(study: Study, images: dict[str, Image]) -> Example:
    study, targets = without_phases(study, quick_phases(study)), {}  # as a run shows it
    for name in images:
        channel = study.channels[name]
        target = resample(images[name].magnitude(), channel.grid).array
        if channel.modality == "mr" or images[name].unit not in ("", channel.unit):
            body = target > Image(target, channel.grid).intensity / 4
            target = target * np.float32(np.abs(channel.pilot())[body].mean() / target[body].mean())
        targets[name] = target
    return Example(study, targets)


def _subject(path: Path, depth: int = 0) -> str:
    """What a simulated study was made from, as far back as that can be followed."""
    if path.suffix.lower() != ".toml" or not (recipe := path.with_name(RECIPE)).exists():
        return str(path.resolve())
    with reading(recipe):
        settings = read_json(recipe, RECIPE_FORMAT, RECIPE_VERSION).get("settings", {})
    for key in ("thin", "labels", "mr", "pair"):
        if settings.get(key):
            return _subject(Path(settings[key]), depth + 1) if depth < 8 else settings[key]
    return "the phantom"
