"""The slices that DICOM files hold, from their headers. Classic and enhanced look alike here."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .units import Scale, scale_of
from .values import code_of, first_value, numbers_of, words_of

SUFFIXES = (".dcm", ".ima", ".dicom")
MU_MAP_UNIT, RAW_PET = "1e-4/cm", "Siemens raw data"
_MOST_FRAMES = 2**17
_LARGE_BYTES, _MOST_PRIVATE_BYTES = 4096, 2**20
_DATA_GROUPS = (0x5600, 0x7FE0)
"""Those of spectra and of pixels."""
_NON_IMAGE_CLASS = b"1.3.12.2.1107.5.9.1"


@dataclass(frozen=True, eq=False)
class Frame:
    path: Path
    header: Any
    index: int | None
    """Within a file of several frames."""
    position: Array
    """Of the first pixel's centre."""
    axes: Array
    """(2, 3): the step in patient space from one row to the next, and from column to column."""
    shape: tuple[int, int]
    thickness_mm: float | None
    slope: float
    intercept: float
    unit: str
    contrast: tuple[str, float]
    """The image type and echo time, which tell apart the images of one place and time."""
    moment: tuple[float, ...]
    """Sorts the repeats of one place."""
    sources: list[Any]
    """Where its attributes are: its own groups, the shared ones, and the header."""
    scale: Scale

    def value(self, *keywords: str) -> Any:
        """That of the first of them that is stated."""
        return first_value(self.sources, *keywords)


def is_dicom(path: Path) -> bool:
    """By the mark after the preamble; or, in an old file without one, by a first tag in group 8."""
    with path.open("rb") as file:
        start = file.read(132)
    return start[128:] == b"DICM" or (
        start[:2] == b"\x08\x00" and start[2:4] <= b"\x18\x00" and start[3:4] == b"\0"
    )


def is_stub_beside(path: Path, others: list[Path]) -> bool:
    """Whether it is named like those DICOM files, and ends or is blank before a mark could show."""

    def pattern(name: str) -> str:
        return re.sub(r"[0-9a-f]{8,}|\d+", "0", name.casefold())

    with path.open("rb") as file:
        start = file.read(132)
    if len(start) == 132 and any(start):
        return False
    for other in others[:1]:
        with other.open("rb") as file:
            if any(start) and not file.read(132).startswith(start):
                return False
    return any(
        pattern(path.name) == pattern(other.name)
        or (path.suffix == other.suffix and path.suffix.lower() in SUFFIXES)
        for other in others
    )


def is_raw_pet(path: Path) -> bool:
    """Siemens' list mode, sinograms and norms: by their image type, or else by their header."""
    with path.open("rb") as file:
        head = file.read(_LARGE_BYTES)
        if b"\\PET_" in head or _NON_IMAGE_CLASS not in head:
            return bool(re.search(rb"\\PET_(LISTMODE|EM_SINO|NORM)", head))
        return b"!INTERFILE" in head + file.read(_MOST_PRIVATE_BYTES)


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """pydicom parses lazily, so damage shows as any exception, at any access. Its warnings quote
    header values, which may identify the patient."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path.name} cannot be read ({cause}). Export the series again."
        ) from None


def read_header(path: Path) -> Any:
    import pydicom

    # Private elements can hold a whole list mode.
    return pydicom.dcmread(path, _LARGE_BYTES, stop_before_pixels=True, force=True)


def why_not_an_image(header: Any) -> str | None:
    """What a file is, if it holds no grey-level slices at known positions."""
    reason = _other_kind(header)
    if reason and reason != RAW_PET and _is_cut_short(header):
        raise ValueError("it ends before its pixels")
    return reason


def _is_cut_short(header: Any) -> bool:
    import pydicom

    if header.get("Rows"):
        whole = pydicom.dcmread(header.filename, _LARGE_BYTES, force=True)
        return not any(tag.group in _DATA_GROUPS for tag in whole.keys())  # noqa: SIM118
    # The class itself may be cut, and every whole object goes on to its patient.
    kinds = [header.get("SOPClassUID"), header.file_meta.get("MediaStorageSOPClassUID")]
    names = [kind.name for kind in kinds if kind]
    goes_on = "DirectoryRecordSequence" in header or max(header.keys(), default=0) >> 16 > 8
    return not (names and goes_on) or any("Image Storage" in name for name in names)


def _other_kind(header: Any) -> str | None:
    if not header.get("Rows"):
        if is_raw_pet(Path(header.filename)):
            return RAW_PET
        return f"{code_of(header.get('Modality')) or 'other'} objects without pixels"
    if header.get("SamplesPerPixel", 1) != 1 or "PALETTE" in header.get(
        "PhotometricInterpretation", ""
    ):
        return "colour images"
    if "MOSAIC" in words_of(header.get("ImageType")):
        return "Siemens mosaics, which dcm2niix unpacks"
    if header.get("PerFrameFunctionalGroupsSequence"):
        return None
    if int(header.get("NumberOfFrames") or 1) > 1:
        return "multi-frame images without a position for each frame"
    if not all(
        header.get(k) for k in ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing")
    ):
        return "images without a position in the patient"
    return None


def frames_of(path: Path, header: Any) -> list[Frame]:
    groups = header.get("PerFrameFunctionalGroupsSequence")
    petmr.check_size(path.name, (int(header.get("NumberOfFrames") or 1),), _MOST_FRAMES)
    if not groups:
        return [_frame(path, header, None, [header])]
    if len(groups) != int(header.get("NumberOfFrames") or 1):
        raise InputError(f"{path.name} does not describe each of its frames. Export it again.")
    shared = [
        item
        for group in header.get("SharedFunctionalGroupsSequence") or ()
        for item in _items(group)
    ]
    return [
        _frame(path, header, index, [*_items(group), *shared, header])
        for index, group in enumerate(groups)
    ]


def _items(group: Any) -> list[Any]:
    # Private groups repeat standard keys with other values.
    sequences = (each for each in group if each.VR == "SQ" and not each.is_private)
    return [
        item
        for each in sequences
        for item in each.value[: None if each.keyword == "RealWorldValueMappingSequence" else 1]
    ]


def _frame(path: Path, header: Any, index: int | None, sources: list[Any]) -> Frame:
    def value(*keys: str) -> Any:
        return first_value(sources, *keys)

    def numbers(key: str, count: int) -> Array:
        if len(found := numbers_of(value(key))) != count:
            wanted = f"{count} numbers" if count > 1 else "a number"
            raise InputError(f"{path.name}: its {key} is not {wanted}. Export the series again.")
        return np.array(found)

    def number(*keys: str, default: float = 0.0) -> float:
        return next((float(numbers(k, 1)[0]) for k in keys if value(k) is not None), default)

    position = numbers("ImagePositionPatient", 3)
    directions = numbers("ImageOrientationPatient", 6).reshape(2, 3)[::-1]
    spacing = numbers("PixelSpacing", 2).reshape(2, 1)
    if not (
        np.allclose(directions @ directions.T, np.eye(2), atol=1e-2)
        and (spacing > 0).all()
        and np.abs(np.r_[position, spacing[:, 0]]).max() < 1e6
    ):
        raise InputError(
            f"{path.name} has an impossible position, orientation or spacing. Export it again."
        )
    scale = scale_of(sources, header.get("Modality"))
    times = (
        "TemporalPositionIndex",
        "TemporalPositionIdentifier",
        "TriggerTime",
        "FrameReferenceTime",
    )
    return Frame(
        path,
        header,
        index,
        position,
        directions / np.linalg.norm(directions, axis=1, keepdims=True) * spacing,
        (int(header.Rows), int(header.Columns)),
        abs(number("SliceThickness", "SpacingBetweenSlices")) or None,
        number("RescaleSlope", default=1.0),
        number("RescaleIntercept"),
        scale.unit or MU_MAP_UNIT * _is_siemens_mu_map(header),
        (
            "/".join(words_of(value("FrameType", "ImageType"))[2:]),
            number("EffectiveEchoTime", "EchoTime"),
        ),
        (*map(number, (*times, "AcquisitionNumber", "InstanceNumber")), index or 0),
        sources,
        scale,
    )


def _is_siemens_mu_map(header: Any) -> bool:
    """The mMR marks its μ-maps in one of these places, and states no unit."""
    names = (str(header.get(key) or "").strip() for key in ("ImageComments", "SeriesDescription"))
    is_named = any(re.search(r"(?<![a-z])umap$", name, re.IGNORECASE) for name in names)
    is_typed = any("UMAP" in word for word in words_of(header.get("ImageType")))
    return is_typed or (is_named and not header.get("Units"))
