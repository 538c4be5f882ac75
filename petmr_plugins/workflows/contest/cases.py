"""The cases of a sweep: every study, drawing of its data, prior and combination of settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from itertools import product, starmap
from pathlib import Path
from typing import Any

from ...base.errors import InputError, located
from ...base.settings import changed
from ...base.tables import text_of
from ...plugins.discovery import DISTRIBUTION
from ...plugins.lookup import entry_of
from ...studyfile.parsing import parse_study
from ..simulation.run import recipe_of, stored_settings
from ..simulation.settings import Thinning, Undersampling
from .methods import general_first, prepared, settings_by_prior
from .stamps import digest, file_stamps, source_digest, stamps_outside, study_stamps

SIMULATE = "simulate."


@dataclass(frozen=True)
class Dataset:
    """A study as it is; or, with a `recipe`, simulated again into `path`."""

    path: Path
    recipe: dict[str, Any] | None

    @property
    def thinned_from(self) -> str | None:
        return self.recipe.get("thin") if self.recipe else None

    @property
    def measurement(self) -> str:
        """Equal for datasets whose noise is not independent, such as thinnings of one study."""
        return str(Path(self.thinned_from or self.path).resolve())


@dataclass(frozen=True)
class Case:
    name: str
    """Changes with anything that could change the result, so a finished case can be trusted."""
    dataset: Dataset
    prior: str
    settings: dict[str, Any]
    channels: list[str] | None
    study: str
    seed: int | None
    conditions: dict[str, Any]
    """The varied settings of the simulation."""
    varied: dict[str, Any]
    """The other varied settings, that this prior has."""

    @property
    def method(self) -> str:
        varied = (f"{key}={text_of(value)}" for key, value in self.varied.items())
        return " ".join([self.prior, *varied])


def plan(
    studies: Sequence[Path],
    priors: Sequence[str],
    folder: Path,
    *,
    fixed: Mapping[str, Any],
    grid: Mapping[str, Sequence[Any]],
    seeds: Sequence[int] | None,
    channels: list[str] | None,
) -> list[Case]:
    """Every setting is checked here, before any case runs."""
    for key in fixed.keys() & grid.keys():
        raise InputError(f"{key} is both set and varied. Do one of the two.")
    if seeds is not None and f"{SIMULATE}seed" in {*fixed, *grid}:
        raise InputError(f"the seeds would replace {SIMULATE}seed. Give one of the two.")
    cases: dict[tuple[str, str], Case] = {}
    for study, values in product(dict.fromkeys(studies), product(*grid.values())):
        point = dict(zip(grid, values, strict=True))
        simulated = {
            k.removeprefix(SIMULATE): v
            for k, v in general_first({**fixed, **point}).items()
            if k.startswith(SIMULATE)
        }
        settings = {k: v for k, v in {**fixed, **point}.items() if not k.startswith(SIMULATE)}
        conditions = {key: value for key, value in point.items() if key.startswith(SIMULATE)}
        by_prior = settings_by_prior(study, priors, settings, channels)
        draws = [None] if seeds is None else seeds
        if is_redrawn := seeds is not None or bool(simulated):
            datasets = {seed: _redrawn(study, simulated, seed, folder) for seed in draws}
        else:
            datasets = {None: Dataset(study.absolute(), None)}
        for prior, own in by_prior.items():
            file, method = prepared(study, prior, own, channels)
            varied = {k: own[k] for full in point if (k := full.removeprefix(f"{prior}:")) in own}
            plugins = [("prior", method.prior), ("solver", method.solver)]
            plugins += [("model", each) for item in file.items() for each in item.models]
            entries = filter(None, starmap(entry_of, plugins))
            versions = [metadata.version(DISTRIBUTION), *(each.version for each in entries)]
            code = [
                (source_digest(type(each).__module__), each.model_dump(mode="json"))
                for _, each in plugins
            ]
            code += [(each["sha256"], {}) for each in method.inputs]
            code += [(name, {}) for name in file.channels if method.prior.chooses_strength(name)]
            stamps = stamps_outside(file) if is_redrawn else study_stamps(file)
            for seed, dataset in datasets.items():
                source = [dataset.path.parent.name, stamps] if is_redrawn else stamps
                name = digest([source, prior, own, channels, versions, code])
                case = Case(
                    name, dataset, prior, own, channels, str(study), seed, conditions, varied
                )
                cases.setdefault((name, text_of([case.study, conditions, varied])), case)
    return list(cases.values())


def _redrawn(study: Path, changes: Mapping[str, Any], seed: int | None, folder: Path) -> Dataset:
    changes = changes if seed is None else {**changes, "seed": seed}
    settings = changed(stored_settings(study), changes)
    with located(f"simulating {study} again"):
        recipe = recipe_of(settings)
    if isinstance(recipe, Undersampling) and recipe.snr is None and "seed" in changes:
        raise InputError(
            f"{study} has no noise, so all seeds would give the same data. Leave them out, or "
            "add noise, as with --set simulate.snr=50."
        )
    if isinstance(recipe, Thinning):
        stamps = study_stamps(parse_study(recipe.thin))
    else:
        stamps = file_stamps(recipe.files)
    settings = recipe.model_dump(mode="json")
    # Sweeps from before these were a choice keep their studies.
    as_before = (("phase", "smooth"), ("tof_fwhm_ps", None))
    named = {key: value for key, value in settings.items() if (key, value) not in as_before}
    name = digest([named, stamps, metadata.version(DISTRIBUTION)])
    return Dataset(folder.absolute() / "studies" / name / "study.toml", settings)
