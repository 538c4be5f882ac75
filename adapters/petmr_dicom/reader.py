"""The DICOM reader."""

import warnings
from pathlib import Path
from typing import Any

import petmr_plugins as petmr

from .catalogue import Volume, catalogue
from .frames import SUFFIXES, is_dicom, is_raw_pet
from .offers import offers_in
from .stacking import layout, stack


class DicomReader(petmr.Reader):
    """A series from a folder and all below it, or the series of one file."""

    suffixes = SUFFIXES
    has_private_names = True

    series: int | str | None = None
    """Which one, by number, description or modality, where there are several."""
    interpolate: bool = False
    """Fill in missing slices and even out their spacing, in place of refusing them."""

    @classmethod
    def accepts(cls, path: Path) -> bool:
        if path.is_dir():
            return True
        # Raw data can begin with any bytes, so a known ending of another format comes first.
        is_ours = super().accepts(path) or (not path.suffix[1:].isalpha() and is_dicom(path))
        return is_ours and not is_raw_pet(path)

    def read(self, path: Path) -> petmr.Image:
        found = catalogue(path)
        volume = found.choose(self.series)
        if found.damaged:  # their names may be the patient's, and warnings reach the report
            petmr.warn(
                f"{len(found.damaged)} damaged DICOM file(s) were skipped, so the series may lack "
                "its first or last slices. petmr info names them."
            )
        return stack(volume, interpolate=self.interpolate)

    def exam(self, path: Path) -> petmr.Exam:
        return petmr.Exam.from_dicom(catalogue(path).choose(self.series).header)

    @classmethod
    def offers(cls, path: Path) -> list[petmr.Offer]:
        return offers_in(path)

    def companions(self, path: Path) -> list[Path]:
        return list(
            dict.fromkeys(frame.path for frame in catalogue(path).choose(self.series).frames)
        )

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any] | None:
        found = catalogue(path)
        if path.is_dir() and not found.files:
            return None
        if not path.is_dir() and not found.volumes:
            found.choose(None)
        known = [uid for uid in dict.fromkeys(v.frame_of_reference for v in found.volumes) if uid]
        if len(known) > 1:
            petmr.warn(
                f"these series are in {len(known)} different frames of reference, so their "
                "positions cannot be compared. Give a transform, or register one to another."
            )
        return {
            "kind": "dicom",
            "series": {volume.label: _summary(volume, known) for volume in found.volumes},
            "skipped": dict(found.skipped),
            "damaged": found.damaged,
            "dicom_files": len(found.files),
        }


def _summary(volume: Volume, frames: list[str]) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "modality": volume.modality,
        "description": volume.description,
        "shape": [len(volume.frames), *volume.frames[0].shape],
        "unit": volume.frames[0].unit,
        # Numbered, because a UID can identify a patient.
        "frame_of_reference": frames.index(uid) + 1 if (uid := volume.frame_of_reference) else None,
        "part_of_a_series": volume.split,
        "set_apart_by": volume.mark,
    }
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            facts["grid"] = str(layout(volume, interpolate=False)[0])
        except petmr.InputError as error:
            facts["error"] = str(error)
    return facts | {"notes": [str(each.message) for each in caught or ()]}
