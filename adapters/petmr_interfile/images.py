"""STIR images. They lie along the gantry's axes, and STIR puts their middle plane in the middle
of the scanner, moved by the first plane's offset."""

from collections.abc import Mapping
from pathlib import Path
from typing import get_args

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import InputError

from .header import Header, plain, write_files
from .scans import BED, TILT

_AXES = (3, 2, 1)  # the header's numbers for (z, y, x)
_UNITS = {"1/cm": "1/cm", "1/mm": "1/mm", "bq/ml": "Bq/mL", "bq/cc": "Bq/mL"}
_PER_MM = ("counts/mm", "counts/mm/s")
_GANTRY_OFFSET_MM = 2.0
"""So much of the scanner's place may be its offset from the magnet, and not the bed."""
_GANTRIES: dict[petmr.PatientPosition, petmr.Array] = {
    p: petmr.gantry_to_patient(p)[2::-1, :3] for p in get_args(petmr.PatientPosition)
}


def read_image(
    header: Header,
    position: petmr.PatientPosition | None,
    offset_mm: tuple[float, float, float],
    frame: int = 1,
) -> petmr.Image:
    if header.count("number of dimensions") != 3:
        raise InputError("is not a 3D image. Set 'number of dimensions' to 3; one slice is fine.")
    labels = [header.text(f"matrix axis label [{n}]", usual) for n, usual in enumerate("xyz", 1)]
    if list(map(plain, labels)) != list("xyz"):
        raise InputError(f"has the axes {', '.join(labels)}. Save it with the axes x, y, z.")
    shape = tuple(header.count(f"matrix size [{axis}]") for axis in _AXES)
    array = header.read_values(shape, frame)
    size = np.array([header.number(f"scaling factor (mm/pixel) [{axis}]") for axis in _AXES])
    if (size <= 0).any():
        raise InputError("has a voxel size that is not positive. Correct its scaling factors.")
    usual = size * (0, -(shape[1] // 2), -(shape[2] // 2))
    first = np.array(
        [
            header.number(f"first pixel offset (mm) [{axis}]", default)
            for axis, default in zip(_AXES, usual, strict=True)
        ]
    )
    if "first pixel offset (mm) [3]" not in header and not np.allclose(first, usual, atol=0.01):
        petmr.warn(
            f"{header.path.name} is placed by its first pixel offsets in x and y, which STIR would "
            "ignore for want of one in z. Add 'first pixel offset (mm) [3] := 0', or remove them."
        )
    first[0] -= size[0] * (shape[0] - 1) / 2
    in_gantry = np.eye(4)
    in_gantry[:3] = np.c_[np.diag(size), first][::-1]
    if position not in (None, stated := header.patient_position(position)):
        petmr.warn(
            f"{header.path.name} says that the patient lay {stated}, and the study {position}. It "
            "is placed as it says, and so turned against the gantry, which STIR would not do. To "
            "keep it on the gantry's axes, remove its lines on the patient."
        )
    to_patient = petmr.gantry_to_patient(stated, offset_mm)
    _note_unused_place(header, to_patient)
    unit = _UNITS.get(plain(header.text("quantification units", "")), "")
    return petmr.Image(array, petmr.Grid(shape, to_patient @ in_gantry), unit)


def _note_unused_place(header: Header, to_patient: petmr.Array) -> None:
    header.note_unused(
        {**TILT, "slice orientation": "transverse"}, "The image is put on the gantry's axes."
    )
    # The gantry's z runs against the bed's position, whichever way the patient lies.
    bed_mm = -to_patient[2, 2] * to_patient[2, 3]
    if abs(header.number(BED, bed_mm) - bed_mm) > _GANTRY_OFFSET_MM:
        petmr.warn(
            f"'{BED}' of {header.number(BED):g} in {header.path.name} is not used: the image is "
            f"centred in the scanner, at superior {to_patient[2, 3]:g} mm. If it was taken at "
            "another bed position than the PET data, move it with offset_mm."
        )


def per_voxel_width(image: petmr.Image) -> petmr.Image:
    """STIR's line integrals are in widths of a voxel along x, and ours in millimetres."""
    if image.unit not in _PER_MM:
        raise InputError(
            f"stir_scale is for counts/mm or counts/mm/s, and the image's unit is "
            f"{image.unit or 'not known'}. Remove that option."
        )
    across = np.abs(image.grid.directions[:, 0]).argmax()
    return petmr.Image(image.array * image.grid.voxel_size_mm[across], image.grid)


def own_position(image: petmr.Image, path: Path) -> petmr.PatientPosition:
    """The patient position whose gantry has the image's axes, or else HFS."""
    axes = image.grid.directions
    fitting = [p for p, own in _GANTRIES.items() if np.allclose(axes, own, atol=1e-5)]
    position: petmr.PatientPosition = fitting[0] if fitting else "HFS"
    is_reconstructed = image.modality == "pet" or image.unit in _PER_MM
    if position != "HFS" and not is_reconstructed:  # other tools' axes can fit by chance
        petmr.warn(
            f"{path.name} is stored for a patient who lay {position}, to go by its axes, and STIR "
            "would mirror it in data of another position. Give the data's, as patient_position."
        )
    return position


def write_image(
    image: petmr.Image, path: Path, position: petmr.PatientPosition, times: Mapping[str, object]
) -> None:
    if np.iscomplexobj(image.array):
        raise InputError("Interfile cannot hold a complex image. Write its magnitude().")
    if image.unit == "1/mm":  # STIR's headers hold no unit, and its μ-maps are in 1/cm
        image = petmr.Image(10 * image.array, image.grid, "1/cm")
    elif image.unit in ("1e-4/cm", "HU"):
        petmr.warn(f"{path.name} is in {image.unit}, and STIR takes a μ-map to be in 1/cm.")
    image = _along_gantry(image, position)
    in_gantry = np.linalg.solve(petmr.gantry_to_patient(position), image.grid.affine)
    size, first = image.grid.voxel_size_mm, in_gantry[2::-1, 3].copy()
    first[0] += size[0] * (image.grid.shape[0] - 1) / 2
    keys: dict[str, object] = {"process status": "Reconstructed", "number of dimensions": 3}
    for axis, label in enumerate("xyz", start=1):
        keys[f"matrix axis label [{axis}]"] = label
        keys[f"!matrix size [{axis}]"] = image.grid.shape[-axis]
        keys[f"scaling factor (mm/pixel) [{axis}]"] = f"{size[-axis]:.9g}"
    for axis in (1, 2, 3):
        keys[f"first pixel offset (mm) [{axis}]"] = f"{round(first[-axis], 6) + 0.0:.9g}"
    write_files(path, "Image", position, keys, [image.array], times)


def _along_gantry(image: petmr.Image, position: petmr.PatientPosition) -> petmr.Image:
    """With its voxels reordered, and each still at its place in the patient."""
    turn = _GANTRIES[position] @ image.grid.directions.T
    if not np.allclose(turn, np.rint(turn), atol=1e-5):
        raise InputError("Interfile cannot hold an oblique image. Resample it, or write NIfTI.")
    order = np.abs(turn).argmax(axis=1)
    array, affine = image.array.transpose(order), image.grid.affine[:, [*order, 3]]
    for axis in np.flatnonzero(turn.sum(axis=1) < 0).tolist():
        array = np.flip(array, axis)
        affine[:, 3] += affine[:, axis] * (array.shape[axis] - 1)
        affine[:, axis] *= -1
    return petmr.Image(array, petmr.Grid(array.shape, affine), image.unit)
