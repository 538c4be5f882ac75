"""The DICOM writer."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import InputError

from . import modules
from .catalogue import Volume, catalogue
from .clock import combined
from .frames import parsing
from .slices import plane_attributes, quantised, save_slice, slice_order
from .stacking import nearest_frames
from .suv import kept_of
from .tracer import counting_attributes, dose_attributes
from .units import SUV_BY_AREA

_MODALITIES = {"pet": "PT", "mr": "MR"}


class DicomWriter(petmr.Writer):
    """A derived PET or MR series: a folder with a file of 16-bit values for each slice.

    Frames become one dynamic series.
    """

    writes = (petmr.Image, petmr.Frames)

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
        number = "[0-9]" * 4
        return [*path.glob(f"slice-{number}.dcm"), *path.glob(f"frame-{number}-slice-{number}.dcm")]

    def write(self, content: petmr.Image | petmr.Frames, path: Path) -> None:
        self.write_for(content, path, petmr.Exam(), petmr.PetScan())

    def write_for(
        self, content: petmr.Image | petmr.Frames, path: Path, exam: petmr.Exam, scan: petmr.PetScan
    ) -> None:
        if isinstance(content, petmr.Frames):
            self._told_of(content)._write_frames(content, path, exam, scan)
        else:
            self._write_image(content, path, exam, scan)

    def _write_image(
        self, image: petmr.Image, path: Path, exam: petmr.Exam, scan: petmr.PetScan
    ) -> None:
        volume = self._template_for(image.grid)
        source = None if self.source is None else catalogue(self.source).choose(self.source_series)
        dataset = self._series(image, volume, source, exam)
        of_slices: list[dict[str, Any]] = [{}] * image.grid.shape[0]
        if dataset.Modality == "PT" and source and source.modality == "PT":
            image, of_slices = _with_suv_of(source, image, dataset)
            if exam.began or exam.injected_bq or exam.weight_kg:
                modules.restate(dataset, dose_attributes(exam, scan, dataset))
        elif dataset.Modality == "PT":
            self._add_dose(dataset, exam, scan, volume or source)
        stored, slope = quantised(image.array)
        dataset.update(plane_attributes(image) | {"RescaleSlope": slope})
        path.mkdir()
        for number, z in enumerate(slice_order(image.grid), start=1):
            modules.restate(dataset, of_slices[z])
            save_slice(dataset, stored[z], image.grid, z, number, path / f"slice-{number:04}.dcm")

    def _told_of(self, frames: petmr.Frames) -> Self:
        """Frames bring their own timing, and their corrections unless those are given."""
        if self.source or self.modality == "mr":
            raise InputError("frames are PET, with times of their own. Give no source or modality.")
        first = frames.facts[0]
        made = tuple(name for name, how in first.get("corrections", {}).items() if how)
        return self.model_copy(update={"timing": first, "corrections": self.corrections or made})

    def _write_frames(
        self, frames: petmr.Frames, path: Path, exam: petmr.Exam, scan: petmr.PetScan
    ) -> None:
        grid, template = frames.grid, self._template_for(frames.grid)
        dataset = self._series(frames[0], template, None, exam)
        dataset.update(modules.dynamic_attributes(len(frames), grid.shape[0]))
        dataset.update(plane_attributes(frames[-1]))  # the first may precede the injection
        self._add_dose(dataset, exam, replace(scan, duration_s=None), template)
        began = combined(dataset.SeriesDate, dataset.SeriesTime)
        assert began is not None
        path.mkdir()
        for frame, (image, facts) in enumerate(zip(frames, frames.facts, strict=True)):
            own = replace(scan, start_s=facts["start_s"], duration_s=facts["duration_s"])
            dataset.update(counting_attributes(own, began) | modules.decay_attributes(facts))
            for number, z in enumerate(slice_order(grid), start=1):
                stored, dataset.RescaleSlope = quantised(image.array[z])
                file = path / f"frame-{frame + 1:04}-slice-{number:04}.dcm"
                save_slice(dataset, stored, grid, z, frame * grid.shape[0] + number, file)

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
