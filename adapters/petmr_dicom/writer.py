"""The DICOM writer."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from . import modules
from .catalogue import Volume, catalogue
from .frames import parsing
from .stacking import nearest_frames
from .suv import kept_of
from .tracer import dose_attributes
from .units import SUV_BY_AREA

_MODALITIES = {"pet": "PT", "mr": "MR"}


class DicomWriter(petmr.Writer):
    """A derived PET or MR series: a folder with a file of 16-bit values for each slice."""

    writes = (petmr.Image,)

    template: petmr.InputPath | None = None
    """A DICOM series, whose patient, study and frame of reference the new one joins."""
    template_series: int | str | None = None
    """Which series of the template's folder; needed only if they differ in those."""
    source: petmr.InputPath | None = None
    """The DICOM series that the image was read from, whose timing, dose and sequence are kept.
    Without a template, so are its patient and study."""
    source_series: int | str | None = None
    """Which series of the source's folder."""
    modality: Literal["pet", "mr"] | None = None
    """By default what the image or its unit says, or else the template's."""
    description: str = "petmr-plugins"
    """The series' name in a viewer."""
    corrections: tuple[str, ...] = ()
    """Those made to a PET image, as `Channel.corrections` names them."""
    timing: dict[str, float | str] = {}  # noqa: RUF012  (pydantic copies defaults)
    """That of a PET image, as `Channel.timing` holds it."""

    @classmethod
    def accepts(cls, path: Path) -> bool:
        return path.is_dir() or not path.suffix

    def check(self, grid: petmr.Grid) -> None:
        self._template_for(grid)

    def earlier_files(self, path: Path) -> list[Path]:
        return list(path.glob("slice-[0-9][0-9][0-9][0-9].dcm"))

    def write(self, content: petmr.Image, path: Path) -> None:
        self.write_for(content, path, petmr.Exam(), petmr.PetScan())

    def write_for(
        self, content: petmr.Image, path: Path, exam: petmr.Exam, scan: petmr.PetScan
    ) -> None:
        from pydicom import FileMetaDataset, uid

        grid, volume = content.grid, self._template_for(content.grid)
        source = None if self.source is None else catalogue(self.source).choose(self.source_series)
        dataset = self._series(content, volume, source, exam)
        of_slices: list[dict[str, Any]] = [{}] * grid.shape[0]
        if dataset.Modality == "PT" and source and source.modality == "PT":
            content, of_slices = _with_suv_of(source, content, dataset)
            if exam.began or exam.injected_bq or exam.weight_kg:
                modules.restate(dataset, dose_attributes(exam, scan, dataset))
        elif dataset.Modality == "PT":
            self._add_dose(dataset, exam, scan, volume or source)
        stored, slope = _quantised(content.array)
        top = content.intensity * 2 or 1.0
        dataset.file_meta = FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        normal = np.cross(*grid.directions[:0:-1])
        thickness = _decimals(abs(grid.affine[:3, 0] @ normal))
        dataset.update(
            {
                "ImageOrientationPatient": _decimals(grid.directions[:0:-1]),
                "PixelSpacing": _decimals(grid.voxel_size_mm[1:]),
                "SliceThickness": thickness,
                "RescaleSlope": slope,
                "RescaleIntercept": 0,
                "WindowCenter": _decimals(top / 2),
                "WindowWidth": _decimals(top),
                **({"VOILUTFunction": "LINEAR_EXACT"} if top < 2 else {}),
            }
        )
        path.mkdir()
        # Viewers, and the PET module, count slices along the normal of the rows and columns.
        order = range(len(stored))[:: 1 if grid.affine[:3, 0] @ normal > 0 else -1]
        for number, z in enumerate(order, start=1):
            dataset.set_pixel_data(stored[z], "MONOCHROME2", 16, generate_instance_uid=False)
            position = grid.positions((z, 0, 0))
            dataset.SOPInstanceUID, dataset.InstanceNumber = uid.generate_uid(None), number
            dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
            dataset.ImagePositionPatient = _decimals(position)
            dataset.SliceLocation = _decimals(position @ normal)
            if dataset.Modality == "PT":
                dataset.ImageIndex = number
                modules.restate(dataset, of_slices[z])
            dataset.save_as(path / f"slice-{number:04}.dcm", enforce_file_format=True)

    def _add_dose(
        self, dataset: Any, exam: petmr.Exam, scan: petmr.PetScan, template: Volume | None
    ) -> None:
        if self.timing and scan.duration_s is None:
            start_s, duration_s = (float(self.timing.get(k, 0)) for k in ("start_s", "duration_s"))
            scan = replace(scan, start_s=start_s, duration_s=duration_s or None)
        modules.restate(dataset, dose_attributes(exam, scan, template and template.header))

    def _series(
        self, image: petmr.Image, template: Volume | None, source: Volume | None, exam: petmr.Exam
    ) -> Any:
        modality, patient = self._modality(image, template), template or source
        header = exam.dicom if patient is None else patient.header
        modules.check_timing(self.timing)
        with parsing(self.template or self.source or Path()):
            dataset = modules.series_attributes(header, modality, self.description)
            if modality == "MR":
                dataset.update(modules.mr_attributes(header, image.unit))
            else:
                slices = image.grid.shape[0]
                dataset.update(
                    modules.pet_attributes(slices, image.unit, self.corrections, self.timing)
                )
            if source and source.modality == modality == "MR":
                modules.copy_sequence(source.header, dataset)
            if source and any(f.value("LossyImageCompression") == "01" for f in source.frames):
                dataset.LossyImageCompression = "01"  # it is never reset (PS3.3 C.7.6.1.1.5)
        own = petmr.Exam(dicom=source.header) if source else exam
        if len({own.text("PatientID"), petmr.Exam(dicom=header).text("PatientID")} - {""}) > 1:
            origin = "source" if source else "raw data"
            petmr.warn(
                f"the DICOM template names another patient than the {origin}, and is followed."
            )
        if not modules.keeps_unit(modality, image.unit):
            petmr.warn(
                f"a DICOM {modality} series cannot state the unit {image.unit}, so its values are "
                "written without one. To keep it, write NIfTI."
            )
        frame = (template and template.frame_of_reference) or image.grid.frame
        is_from_dicom = any(v and v.frame_of_reference == frame for v in (template, source))
        modules.set_frame(dataset, frame, is_from_dicom=is_from_dicom)
        return dataset

    def _template_for(self, grid: petmr.Grid) -> Volume | None:
        if abs(grid.directions[1] @ grid.directions[2]) > 1e-3:
            raise InputError(
                "DICOM cannot hold slices that are sheared. Resample it, or write NIfTI."
            )
        if self.template is None:
            if self.template_series is not None:
                raise InputError("template_series is given without a template. Give that too.")
            return None
        try:
            found = catalogue(self.template)
            with parsing(self.template):
                places = {
                    (v.frame_of_reference, str(v.header.get("StudyInstanceUID")))
                    for v in found.volumes
                }
            is_one = len(places) == 1 and self.template_series is None
            volume = (
                found.volumes[0]
                if is_one
                else found.choose(self.template_series, "template_series")
            )
        except InputError as error:
            raise InputError(f"the template {self.template}: {error}") from None
        if grid.frame and volume.frame_of_reference not in ("", grid.frame):
            raise InputError(
                f"the template {self.template} is in another frame of reference than the image. "
                "Register the image to it, or choose another template."
            )
        if not (grid.frame or any(_reaches(each, grid) for each in found.volumes)):
            petmr.warn(
                "the image does not overlap the template, whose frame of reference it is given. "
                "Unless both are from one visit, register it first."
            )
        return volume

    def _modality(self, image: petmr.Image, template: Volume | None) -> str:
        if stated := self.modality or image.modality:
            return _MODALITIES[stated]
        unit = image.unit
        if unit.startswith(("Bq", "counts", "g/mL", SUV_BY_AREA)) or unit == "a.u.":
            return "MR" if unit == "a.u." else "PT"
        if template is None or template.modality not in _MODALITIES.values():
            raise InputError(
                "DICOM is written as PET or MR, and the image names neither. Give its modality."
            )
        petmr.warn(
            f"the image is taken for {template.modality}, like the template. "
            "To be sure, give its modality."
        )
        return template.modality


def _with_suv_of(
    source: Volume, image: petmr.Image, dataset: Any
) -> tuple[petmr.Image, list[dict[str, Any]]]:
    """Completes `dataset`. Returns the image to store, and each of its slices' own attributes."""
    with parsing(source.frames[0].path):
        kept = kept_of(source, image)
        for keyword in ("SUVType", "DecayFactor"):
            dataset.pop(keyword, None)
        modules.restate(dataset, kept.series)
        dataset.remove_private_tags()
    for note in kept.notes:
        petmr.warn(note)
    if (frames := nearest_frames(source, image.grid)) is None:
        is_uneven = dataset.DecayCorrection == "NONE" and any(
            s != kept.slices[0] for s in kept.slices
        )
        if is_uneven or len(set(kept.gains)) > 1:
            raise InputError(
                "the source's slices each have their own decay, and the image has other slices, so "
                "its SUV would be wrong. Write it on the source's grid, or without a source."
            )
        frames = [0] * image.grid.shape[0]
    gains = np.array(kept.gains, np.float32)[frames, None, None]
    return replace(image, array=image.array * gains), [kept.slices[each] for each in frames]


def _reaches(volume: Volume, grid: petmr.Grid) -> bool:
    """Whether the boxes around the two, along the patient's axes, meet."""
    ends = [(f.position, f.position + np.subtract(f.shape, 1) @ f.axes) for f in volume.frames]
    theirs, ours = np.reshape(ends, (-1, 3)), grid.corners_mm
    return bool(
        (theirs.min(axis=0) <= ours.max(axis=0) + 1).all()
        and (ours.min(axis=0) <= theirs.max(axis=0) + 1).all()
    )


def _quantised(values: Array) -> tuple[Array, str]:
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
