"""The sinograms and settings of a PET channel."""

import re
from dataclasses import replace
from operator import methodcaller
from pathlib import Path
from typing import Any

import numpy as np

from ..acquisition.modelling import check_models
from ..acquisition.pet.checks import check_companion, check_pet_inputs
from ..acquisition.pet.conventions import efficiencies_of
from ..acquisition.pet.correction import PetInputs, scatter_model
from ..acquisition.pet.crystals import CrystalPairs
from ..base.errors import InputError, located, warn
from ..model.data.dose import Dose
from ..model.data.exam import Exam, are_two_scanners
from ..model.data.geometry import PatientPosition, SinogramGeometry
from ..model.data.scan import PetScan, quantification
from ..model.data.sinogram import Norm, Sinogram
from ..plugins.lookup import get_model, name_of
from ..plugins.models import ChannelModel
from .defaults import pet_defaults
from .files import InputFiles
from .memory import check_sinograms_fit
from .parsing import Item
from .schema import PetTable

_SINOGRAMS = (
    "norm",
    "inverse_norm",
    "additive_term",
    "background",
    "randoms",
    "delayeds",
    "scatter",
)
_MIRRORED_SCANNERS = re.compile(r"(?i)GE (Signa|Discovery MI)")
"""Those whose raw data STIR reads mirrored (github.com/UCL/STIR/issues/675)."""
_TURNED: dict[str, PatientPosition] = {"HFS": "FFS", "FFS": "HFS", "HFP": "FFP", "FFP": "HFP"}


def fills_in(item: Item[Any], edition: int) -> bool:
    """Whether the channel gets, by default, all the corrections that its files allow."""
    return edition > 1 and item.reader.reads_scanner_files


def is_motion(model: ChannelModel) -> bool:
    return name_of("model", model) == "motion"


def read_pet(
    item: Item[Any], files: InputFiles, position: PatientPosition | None, *, fills_in: bool
) -> tuple[PetInputs, dict[str, Any], Dose]:
    """With the settings, in full. With `fills_in`, it gets all the corrections that it allows."""
    table: PetTable = item.table
    gantry: dict[str, Any] = {"patient_position": table.patient_position or position}
    gantry |= {"offset_mm": table.offset_mm} if "offset_mm" in table.model_fields_set else {}
    data = files.read(Sinogram, table.data, f"{item.where}.data", item.reader, gantry)
    exam = files.exam(table.data, f"{item.where}.data", item.reader)
    position = gantry["patient_position"] = data.geometry.patient_position
    if table.patient_position not in (None, position):
        raise InputError(
            f"{item.where}.patient_position is {table.patient_position} but {table.data} says "
            f"{position}. Remove the key, or correct the header."
        )
    has_start = table.start_s is not None or data.scan.duration_s is not None
    if table.half_life_s and abs((data.scan.half_life_s or 0) / table.half_life_s - 1) > 0.01:
        exam = replace(exam, radionuclide="")  # the study corrects the header's
    wants_dead_time = fills_in if table.dead_time is None else table.dead_time
    with located(item.where):
        check_sinograms_fit(data)
        singles = data.singles if wants_dead_time else None
        data = replace(data, scan=_stated_scan(data.scan, table), singles=singles)
    parts, labels = _parts(item.where, table, files, gantry, data, exam)
    data = replace(data, geometry=_unmirrored(table, data.geometry))
    data = _with_delayeds(item.where, table, data, parts.pop("delayeds"), labels)
    if additive_term := parts.pop("additive_term"):
        check_companion(additive_term, data, labels["additive_term"])
    if inverse_norm := parts.pop("inverse_norm"):
        labels["norm"] = labels["inverse_norm"]
        if isinstance(inverse_norm, Norm):
            raise InputError(f"{labels['norm']} is the scanner's own norm file. Give it as norm.")
        largest = np.finfo(np.float32).max  # a gap may be 1 / 0
        inverse_norm = replace(inverse_norm, array=np.minimum(inverse_norm.array, largest))
        check_companion(inverse_norm, data, labels["norm"], is_norm=True)
        parts["norm"] = efficiencies_of(inverse_norm)
    norm = parts["norm"]
    has_dead_time = isinstance(norm, Norm) and norm.live_fraction is not None
    if table.dead_time and not has_dead_time:
        raise InputError(
            f"{item.where}.dead_time needs singles in the data, and the scanner's norm file. "
            "Remove the key."
        )
    filled = pet_defaults(table, data, norm, has_mu_map=bool(item.mu_maps)) if fills_in else {}
    table = table.model_copy(update=filled)
    parts["scatter"] = filled.get("scatter", parts["scatter"])
    factor = None if table.calibration_factor == "none" else table.calibration_factor
    with located(item.where):
        quantified = quantification(data.scan, table.decay_to, factor)
        models = [*item.models, *_motion_model(table, item), *scatter_model(parts["scatter"])]
        check_models(models, data, has_mu_map=bool(item.mu_maps))
        grid = data.geometry.grid(table.shape, table.voxel_size_mm)
        grid = grid.shifted(table.grid_offset_mm) if table.grid_offset_mm else grid
    check_pet_inputs(data, **parts, labels=labels)
    settings = replace(item, table=table).resolved() | {
        "shape": list(grid.shape),
        "voxel_size_mm": grid.voxel_size_mm.tolist(),
        "patient_position": position,
        "dead_time": has_dead_time,
    }
    given = PetInputs(
        data=data,
        **parts | ({"scatter": None} if isinstance(parts["scatter"], str) else {}),
        psf_fwhm_mm=table.psf_fwhm_mm,
        quantification=quantified,
        grid=grid,
        backend=table.backend,
        skip_air=bool(table.skip_air),
        models=models,
        additive_term=additive_term,
    )
    exam = replace(
        exam,
        weight_kg=table.weight_kg or exam.weight_kg,
        injected_bq=1e6 * table.injected_mbq if table.injected_mbq else exam.injected_bq,
    )
    decay_to: Any = quantified.timing.get("decay_to", "none")
    if decay_to != "none" and not has_start:
        warn(
            f"{table.data.name} does not say when its counts begin, so decay is corrected as if "
            "that were the start of the scan. Set start_s, to 0 if so."
        )
    return given, settings, Dose(exam, data.scan, decay_to)


def _motion_model(table: PetTable, item: Item[Any]) -> list[ChannelModel]:
    """What the key is short for, unless the channel names that model itself."""
    is_named = any(map(is_motion, item.models))
    if is_named and item.table.motion is not None:
        raise InputError("motion is short for the model of that name. Give one of the two.")
    if is_named or table.motion in (None, "none"):
        return []
    return [
        get_model(
            "motion", {} if table.motion == "auto" else {"trace": table.motion, "least_mm": 0}
        )
    ]


def _unmirrored(table: PetTable, geometry: SinogramGeometry) -> SinogramGeometry:
    """To mirror x and z is to turn the gantry round, as if the patient had gone in feet first."""
    if table.mirrored:
        return replace(geometry, patient_position=_TURNED[geometry.patient_position])
    if table.mirrored is None and _MIRRORED_SCANNERS.match(geometry.scanner.name):
        warn(
            f"{table.data.name} is of a {geometry.scanner.name}. If STIR made it from GE's raw "
            "data, it is mirrored in x and z, so left and right are swapped. Set mirrored = true "
            "if so, and else false."
        )
    return geometry


def _stated_scan(scan: PetScan, table: PetTable) -> PetScan:
    stated = {key: value for key in scan.facts() if (value := getattr(table, key)) is not None}
    if scan.keeps_counts and table.duration_s:
        scan = replace(scan, keeps_counts=False)
        if table.decay_to is None and table.calibration_factor in (None, "none"):
            scan = replace(scan, half_life_s=None)  # a rate alone is asked for
    return replace(scan, **stated)


def _parts(
    where: str,
    table: PetTable,
    files: InputFiles,
    gantry: dict[str, Any],
    data: Sinogram,
    exam: Exam,
) -> tuple[dict[str, Any], dict[str, str]]:
    """The sinogram or word of each key, and how messages name the files."""
    parts: dict[str, Any] = {}
    gantry = gantry | {"offset_mm": data.geometry.offset_mm}  # the data has placed the scanner
    labels = {"data": f"{where}.data ({table.data.name})"}
    paths = {key: path for key in _SINOGRAMS if isinstance(path := getattr(table, key), Path)}
    for key in _SINOGRAMS:
        parts[key] = None if (value := getattr(table, key)) == "none" else value
        if isinstance(value, Path):
            labels[key] = f"{where}.{key} ({value.name})"
            if are_two_scanners(exam, files.exam(value, f"{where}.{key}")):
                raise InputError(
                    f"{labels[key]} is from another scanner than {table.data.name}: their serial "
                    "numbers differ. Use that of the scanner which took the scan."
                )
            how = methodcaller("read_correction", key, paths, data, [exam])
            parts[key] = files.read(Sinogram, value, f"{where}.{key}", None, gantry, how)
    return parts, labels


def _with_delayeds(
    where: str, table: PetTable, data: Sinogram, given: Sinogram | None, labels: dict[str, str]
) -> Sinogram:
    """`data`, with those from which its randoms are to come."""
    if data.delayeds is not None and not (table.norm or table.inverse_norm):
        warn(
            f"{where} is measured data without a norm, so the gaps between detector blocks "
            "and the planes' sensitivities will show as artefacts. Give norm."
        )
    if given is None:
        are_given = table.randoms or table.background or table.additive_term
        return replace(data, delayeds=None) if are_given else data
    check_companion(given, data, labels["delayeds"])
    with located(labels["delayeds"]):
        CrystalPairs(data.geometry)
    return replace(data, delayeds=given.array)
