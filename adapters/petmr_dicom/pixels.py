"""The real values of slices: their stored ones, through a rescale, a table or mappings."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from .frames import Frame, parsing
from .values import number_of, numbers_of

_AIR_HU = -1000


def values_of(frames: list[Frame]) -> Array:
    from pydicom import dcmread, pixels, uid

    by_file, notes = defaultdict(list), set[str]()
    for z, frame in enumerate(frames):
        by_file[frame.path].append(z)
    is_rescaled = any(frame.slope != 1 for frame in frames)
    array = np.empty((len(frames), *frames[0].shape), np.float32)
    for path, slices in by_file.items():
        with parsing(path):
            dataset = dcmread(path, force=True)
            if "TransferSyntaxUID" not in dataset.file_meta:
                implicit, _ = dataset.original_encoding
                syntax = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
                dataset.file_meta.TransferSyntaxUID = syntax
            for z in slices:
                stored = pixels.pixel_array(dataset, index=frames[z].index)
                array[z] = _real(stored, frames[z], dataset, notes, is_rescaled=is_rescaled)
    for note in sorted(notes):
        petmr.warn(note)
    return array


def _real(
    stored: Array, frame: Frame, dataset: Any, notes: set[str], *, is_rescaled: bool
) -> Array:
    """`is_rescaled` tells whether any slice of the volume is."""
    from pydicom import pixels

    is_pet, is_padding = dataset.get("Modality") == "PT", _is_padding(stored, dataset)
    if frame.scale.mappings:
        values, is_mapped = _mapped(stored, frame.scale.mappings)
        if not (is_mapped | is_padding).all():
            notes.add(
                "a PET series has values outside the range of its real-world mapping, which is "
                "extended to them. Check its largest values against the scanner's."
            )
    elif dataset.get("ModalityLUTSequence"):
        values = pixels.apply_modality_lut(stored, dataset)
    else:
        values = stored * frame.slope + frame.intercept
        is_slope_lost = frame.slope == 0 or (is_rescaled and frame.value("RescaleSlope") is None)
        if is_pet and is_slope_lost and stored.any():
            notes.add(
                "a PET series has slices whose RescaleSlope is missing or 0, so their values are "
                "not on the others' scale. Export it again."
            )
    if is_pet and frame.value("LossyImageCompression") == "01":
        notes.add(
            "a PET series went through lossy compression. For its true values, export it raw."
        )
    values = values * frame.scale.factor
    filled = np.minimum(values, _AIR_HU) if frame.unit == "HU" else 0
    if (values != filled)[is_padding].any():
        notes.add("a DICOM series marks some pixels as padding, and those are read as empty.")
    return np.where(is_padding, filled, values)


def _is_padding(stored: Array, dataset: Any) -> Array:
    stated = (dataset.get(f"PixelPadding{key}") for key in ("Value", "RangeLimit"))
    ends = np.array([each for each in stated if isinstance(each, int)])
    if not ends.size:
        return np.zeros(stored.shape, bool)
    if stored.dtype.itemsize == 2:  # their type is often stated with the wrong sign
        ends = ends.astype(stored.dtype)
    return (ends.min() <= stored) & (stored <= ends.max())


def _mapped(stored: Array, mappings: tuple[Any, ...]) -> tuple[Array, Array]:
    """With where any of them applies. The first one fills the rest (PS3.3 C.7.6.16.2.11)."""
    values, is_mapped = np.zeros(stored.shape), np.zeros(stored.shape, bool)
    for item in mappings:
        first, last = _limit(item, "First", -math.inf), _limit(item, "Last", math.inf)
        first -= 2**16 * (first > last)  # a negative one, stated as unsigned
        if (slope := number_of(item.get("RealWorldValueSlope"))) is not None:
            own = stored * slope + (number_of(item.get("RealWorldValueIntercept")) or 0)
        elif len(table := numbers_of(item.get("RealWorldValueLUTData"))) == last - first + 1:
            own = np.take(table, (stored - first).astype(int), mode="clip")
        else:
            raise ValueError("its real-world mapping has no slope, and no table for its range")
        is_own = (first <= stored) & (stored <= last) & ~is_mapped
        values = np.where(is_own | (item is mappings[0]), own, values)
        is_mapped |= is_own
    return values, is_mapped


def _limit(item: Any, end: str, default: float) -> float:
    stated = (item.get(f"{kind}RealWorldValue{end}ValueMapped") for kind in ("", "DoubleFloat"))
    return next((each for each in map(number_of, stated) if each is not None), default)
