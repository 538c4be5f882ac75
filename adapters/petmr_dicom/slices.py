"""The slices of a new series: their place, their stored values and their files."""

from pathlib import Path
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError


def plane_attributes(image: petmr.Image) -> dict[str, Any]:
    """Those that all slices share, with a window that suits `image`."""
    grid, top = image.grid, image.intensity * 2 or 1.0
    return {
        "ImageOrientationPatient": _decimals(grid.directions[:0:-1]),
        "PixelSpacing": _decimals(grid.voxel_size_mm[1:]),
        "SliceThickness": _decimals(abs(grid.affine[:3, 0] @ _normal(grid))),
        "RescaleIntercept": 0,
        "WindowCenter": _decimals(top / 2),
        "WindowWidth": _decimals(top),
        **({"VOILUTFunction": "LINEAR_EXACT"} if top < 2 else {}),
    }


def slice_order(grid: petmr.Grid) -> range:
    """Viewers, and the PET module, count slices along the normal of the rows and columns."""
    return range(grid.shape[0])[:: 1 if grid.affine[:3, 0] @ _normal(grid) > 0 else -1]


def save_slice(
    dataset: Any, stored: Array, grid: petmr.Grid, z: int, number: int, path: Path
) -> None:
    """`dataset` becomes that of slice `z`, which is image `number` of its series."""
    from pydicom import FileMetaDataset, uid

    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.set_pixel_data(stored, "MONOCHROME2", 16, generate_instance_uid=False)
    dataset.SOPInstanceUID, dataset.InstanceNumber = uid.generate_uid(None), number
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    position = grid.positions((z, 0, 0))
    dataset.ImagePositionPatient = _decimals(position)
    dataset.SliceLocation = _decimals(position @ _normal(grid))
    if dataset.Modality == "PT":
        dataset.ImageIndex = number
    dataset.save_as(path, enforce_file_format=True)


def quantised(values: Array) -> tuple[Array, str]:
    """16-bit values and their slope. Whole numbers that fit are kept exactly."""
    if np.iscomplexobj(values) or not np.isfinite(values).all():
        raise InputError(
            "DICOM cannot hold complex, NaN or infinite values. Write a finite magnitude."
        )
    kind = np.int16 if values.min() < 0 else np.uint16
    slope = float(np.abs(values).max()) / np.iinfo(kind).max
    if slope <= 1 and np.array_equal(values, np.rint(values)):
        slope = 1
    text = f"{slope:.8g}"
    return np.rint(values / np.float64(text)).astype(kind), text


def _decimals(values: Any) -> list[str]:
    """A decimal string has at most 16 characters."""
    return [f"{value + 0.0:.9g}" for value in np.ravel(values)]


def _normal(grid: petmr.Grid) -> Array:
    return np.cross(*grid.directions[:0:-1])
