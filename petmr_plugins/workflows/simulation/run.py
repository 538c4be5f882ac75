"""A simulated study, as an ordinary folder."""

import json
import shutil
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError, located
from ...base.paths import reading
from ...base.settings import respelt
from ...base.staging import check_writable, staged
from ...base.text import read_json, read_text
from ...base.toml import parse_toml
from ...studyfile.parsing import parse_study
from .anatomy import Anatomy, anatomy_for
from .layout import Layout
from .scans import pet_motion, scan_mr, scan_pet
from .settings import RECIPE_FORMAT, RECIPE_VERSION, Simulation, Thinning, Undersampling
from .thinning import thinned
from .undersampling import undersampled

RECIPE = "simulation.json"


def simulate(
    folder: str | PathLike[str],
    settings: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
) -> Path:
    """Write a study with its truth into `folder`, and return the path of its study file.

    `settings` are those of ``petmr simulate``. With the key ``thin``, it holds less of the data of
    that study; with ``pair``, radial k-space of that folder's MR image.
    """
    folder, recipe = Path(folder), recipe_of(settings or {})
    check_writable(folder, ["study.toml", RECIPE], overwrite=overwrite)
    notes: dict[str, Any] = {}
    if isinstance(recipe, Thinning):
        if recipe.thin.parent.resolve() == folder.resolve():
            raise InputError(f"{folder} holds the study to thin. Choose another folder.")
        file = parse_study(recipe.thin)
        recipe.check_names("simulate", file.channels, (), ())
        layout = thinned(file, recipe)
        sources = file.paths()
    elif isinstance(recipe, Undersampling):
        layout, sources = undersampled(recipe), recipe.files
    else:
        anatomy, sources = anatomy_for(recipe), recipe.files
        layout, notes["truth/lesions.json"] = _scanned(anatomy, recipe), _lesions(anatomy, recipe)
    notes[RECIPE] = {"format": RECIPE_FORMAT, "format_version": RECIPE_VERSION}
    notes[RECIPE] |= {"settings": recipe.model_dump(mode="json"), "study": parse_toml(layout.text)}
    # An earlier simulation's truth would pass for this one's.
    earlier = list((folder / "truth").glob("*.*")) if (folder / RECIPE).exists() else []
    with staged(folder, overwrite=overwrite, replacing=earlier, keep=sources) as stage:
        layout.write(stage)
        if isinstance(recipe, Thinning) and (truth := recipe.thin.with_name("truth")).is_dir():
            shutil.copytree(truth, stage / "truth", copy_function=shutil.copyfile)
            (stage / "truth").chmod(0o755)
        for name, data in notes.items():
            (stage / name).write_text(json.dumps(data, indent=1) + "\n", encoding="utf-8")
    return folder / "study.toml"


def recipe_of(settings: Mapping[str, Any]) -> Simulation | Thinning | Undersampling:
    settings = respelt(settings, ["thin", "pair"])
    if "pair" in settings:
        return Undersampling.from_table(settings)
    if "slice" in settings:
        raise InputError("slice is for a folder of petmr pair. Give pair, or set height_mm.")
    if "thin" in settings:
        return Thinning.from_table(settings)
    if "dose" in settings:
        raise InputError("dose is for thinning a study. Give thin, or set counts.")
    recipe = Simulation.from_table(settings)
    recipe.check_names("simulate", recipe.names, (), ())
    return recipe


def stored_settings(study: Path) -> dict[str, Any]:
    """Those that made the study."""
    path = study.with_name(RECIPE)
    if not path.exists():
        raise InputError(
            f"{study} was not made by petmr simulate, so it cannot be drawn again. Simulate or "
            "thin it first, or leave out the seeds and the simulate settings."
        )
    with reading(path):
        record = read_json(path, RECIPE_FORMAT, RECIPE_VERSION)
        if not isinstance(settings := record.get("settings"), dict):
            raise InputError("holds no settings. Simulate the study again.")
    with reading(study):
        if parse_toml(read_text(study)) != record.get("study"):
            raise InputError(
                "is not as petmr simulate wrote it, and drawing it again would lose the edits. "
                "Undo them and give them with --set, with absolute paths."
            )
    is_drawn = not {"thin", "pair"} & settings.keys()
    return {"phase": "smooth", **settings} if is_drawn else settings  # as before there was a choice


def _scanned(anatomy: Anatomy, recipe: Simulation) -> Layout:
    layout, tissues = Layout(), anatomy.tissues
    layout.files["truth/tissues.nii.gz"] = tissues
    for name in recipe.names:
        rng = np.random.default_rng([recipe.seed, *name.encode()])
        with located(name):
            if name == "pet":
                layout.add_pet(scan_pet(anatomy, recipe, rng), recipe.psf_fwhm_mm)
            else:
                layout.add_mr(name, *scan_mr(name, anatomy, recipe, rng))
    if "pet" in recipe.names and not np.array_equal(motion := pet_motion(recipe), np.eye(4)):
        layout.files["truth/tissues.pet.nii.gz"] = replace(tissues, grid=tissues.grid.moved(motion))
        layout.tables["align"] = False  # or loading would undo what was asked for
    return layout


def _lesions(anatomy: Anatomy, recipe: Simulation) -> dict[str, Any]:
    return {
        name if number == 1 else f"{name}-{number}": {
            "centre_ras_mm": (centre * (-1, -1, 1) + 0.0).round(2).tolist(),
            "radius_mm": recipe.lesion_mm / 2,
        }
        for name, centres in anatomy.lesions.items()
        for number, centre in enumerate(centres, start=1)
    }
