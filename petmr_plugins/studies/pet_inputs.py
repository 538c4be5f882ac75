"""The sinograms and settings of a PET channel."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..errors import InputError, located, warn
from ..pet.checks import check_companion, check_pet_inputs, check_scatter_estimate
from ..pet.crystals import CrystalPairs
from ..pet.geometry import PatientPosition
from ..pet.scan import quantification
from ..pet.sinogram import Sinogram
from .files import InputFiles
from .schema import PetTable
from .studyfile import Item


def read_pet(
    item: Item[Any], table: PetTable, files: InputFiles, position: PatientPosition | None
) -> tuple[Sinogram, dict[str, Any], dict[str, Any]]:
    """The prompts, all other arguments of `pet_channel` but the μ-maps, and all settings."""
    gantry = {"patient_position": table.patient_position or position, "offset_mm": table.offset_mm}
    data = files.read(Sinogram, table.data, f"{item.where}.data", item.reader, gantry)
    position = gantry["patient_position"] = data.geometry.patient_position
    if table.patient_position not in (None, position):
        raise InputError(
            f"{item.where}.patient_position is {table.patient_position} but {table.data} says "
            f"{position}. Remove the key, or correct the header."
        )
    parts: dict[str, Any] = {}
    labels = {"data": f"{item.where}.data ({table.data.name})"}
    for key in ("norm", "background", "randoms", "delayeds", "scatter"):
        parts[key] = None if (value := getattr(table, key)) == "none" else value
        if isinstance(value, Path):
            parts[key] = files.read(
                Sinogram, value, f"{item.where}.{key}", None, gantry, data.geometry
            )
            labels[key] = f"{item.where}.{key} ({value.name})"
    if data.delayeds is not None and table.norm is None:
        warn(
            f"{item.where} is measured data without a norm, so the gaps between detector blocks "
            "and the planes' sensitivities will show as artefacts. Give norm."
        )
    delayeds = None if table.randoms or table.background else data.delayeds
    if (given := parts.pop("delayeds")) is not None:
        check_companion(given, data, labels["delayeds"])
        with located(labels["delayeds"]):
            CrystalPairs(data.geometry)
        delayeds = given.array
    stated = {key: value for key in asdict(data.scan) if (value := getattr(table, key)) is not None}
    estimator = parts["scatter"] if isinstance(parts["scatter"], str) else None
    with located(item.where):
        data = replace(data, delayeds=delayeds, scan=replace(data.scan, **stated))
        quantification(data.scan, table.decay_to, table.calibration_factor)
        if estimator:
            check_scatter_estimate(data, estimator, has_mu_map=bool(item.mu_maps))
        grid = data.geometry.grid(table.shape, table.voxel_size_mm)
    check_pet_inputs(data, **parts, labels=labels)
    settings = item.resolved() | {
        "shape": list(grid.shape),
        "voxel_size_mm": grid.voxel_size_mm.tolist(),
        "patient_position": position,
    }
    shared = ("psf_fwhm_mm", "decay_to", "calibration_factor", "backend")
    return data, parts | {"grid": grid} | {key: getattr(table, key) for key in shared}, settings
