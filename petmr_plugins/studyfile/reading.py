"""The step *read*: all the files of a study, checked. This is quick, and what follows is not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, starmap
from operator import methodcaller
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from ..acquisition.mr.channel import MrInputs
from ..acquisition.pet.attenuation import in_per_cm
from ..acquisition.pet.checks import NO_HARDWARE, check_in_view, check_mu_map
from ..acquisition.pet.correction import PetInputs
from ..base.arrays import Array
from ..base.checksums import fingerprint
from ..base.errors import InputError, located, warn
from ..maths.grid import Grid
from ..maths.image import Image
from ..model.data.dose import Dose
from ..model.data.exam import Exam, are_two_patients
from ..model.data.geometry import PatientPosition, SinogramGeometry
from ..model.data.kspace import KSpace
from ..model.data.sinogram import Sinogram
from ..model.study import Source, check_guide, check_overlap
from ..plugins.files import companions_of
from .files import InputFiles
from .frames import common_frame, note_stir_origin, stated_place
from .memory import Demand
from .method import Method
from .parsing import Item, StudyFile
from .reading_mr import read_mr
from .reading_pet import fills_in, read_pet
from .records import check_inputs
from .schema import GuideTable, MrTable, MuMapTable, PetTable
from .steps import step
from .timeline import Window, windows_in


class ReadImage(NamedTuple):
    item: Item[GuideTable]
    image: Image
    """Where the study file puts it, short of any registration."""


@dataclass(frozen=True)
class Acquisition:
    """A channel whose files are read and sound."""

    item: Item[PetTable | MrTable]
    given: PetInputs | MrInputs
    grid: Grid
    """Where the study file puts it, short of any registration."""
    settings: dict[str, Any]
    mu_maps: list[ReadImage] = field(default_factory=list)
    initial: ReadImage | None = None
    dose: Dose | None = None
    windows: Mapping[Window, int] = field(default_factory=dict)
    """Those of its time frames, with their prompts."""

    @property
    def data(self) -> Sinogram | KSpace:
        return self.given.data

    @property
    def gantry(self) -> SinogramGeometry | None:
        """What places images in the scanner's frame, which are not mirrored with the data."""
        if isinstance(self.data, Sinogram):
            return replace(self.data.geometry, patient_position=self.settings["patient_position"])
        return None

    @property
    def demand(self) -> Demand:
        if isinstance(given := self.given, MrInputs):
            samples = given.data.samples[: given.virtual_coils]
            return Demand(self.grid, samples, len(samples))
        depth, *across = self.grid.shape  # how much is air is not known yet, so err low
        shape = (depth, *(n // 3 + 1 for n in across)) if given.skip_air else self.grid.shape
        return Demand(replace(self.grid, shape=shape), given.data.array, 0)


@dataclass(frozen=True)
class Inputs:
    """The contents of the files that a study file names."""

    channels: dict[str, Acquisition]
    guides: dict[str, ReadImage]
    frame: str
    registers: bool
    methods: tuple[Method, ...]
    """Those that are to run on it, as far as that is known."""
    source: Source

    @property
    def paths(self) -> list[Path]:
        return [Path(each["path"]) for each in self.source.inputs]


@step
def read_inputs(file: StudyFile, *methods: Method) -> Inputs:
    found = _Reading(file)
    channels, guides = found.channels, found.guides
    if not file.registers:
        grids = {name: each.grid for name, each in channels.items()}
        check_overlap(grids, {name: guide.image.grid for name, guide in guides.items()})
    checksums = tuple(starmap(fingerprint, found.files.read_from.items()))
    if file.record:
        check_inputs(file.record, chain(checksums, *(each.inputs for each in methods)))
    source = replace(
        file.source,
        channels={name: each.settings for name, each in channels.items()},
        guides={name: item.resolved() for name, item in file.guides.items()},
        inputs=checksums,
        doses={name: each.dose for name, each in channels.items() if each.dose},
    )
    return Inputs(channels, guides, found.frame, file.registers, methods, source)


class _Reading:
    """One file can place the next, by the patient's position or the table's."""

    def __init__(self, study: StudyFile) -> None:
        self.files = InputFiles()
        self.files.add(study.path.absolute())
        self._defaults = study.source.defaults
        self._position: PatientPosition | None = None
        self._table_mm: tuple[str, Array] | None = None
        found: dict[str, Acquisition] = {}
        # MR comes first: its headers say how the patient lay, and PET headers often do not.
        for name, item in sorted(study.channels.items(), key=lambda pair: pair[1].table.modality):
            sibling = found.get(study.source.echoes.get(name, name))
            is_mr = item.table.modality == "mr"
            found[name] = self._mr(item, sibling) if is_mr else self._pet(item)
            for path in (path for model in found[name].item.models for path in model.files()):
                # As one entry, since the names of a series' files may identify the patient.
                files = (each for each in (path, *companions_of(path)) if each.is_file())
                self.files.read_from.setdefault(path, tuple(files))
        self.channels = {name: self._with_initial(found[name]) for name in study.channels}
        doses = {each.item.where: each.dose for each in found.values() if each.dose}
        for guide in study.guides.values():
            self._exam_of(guide, doses)
        for each in found.values():
            self._note_other_patient(each, doses)
        self.guides = {
            name: self._finished(item, self._at_bed()) for name, item in study.guides.items()
        }
        self.frame = self._common_frame()

    def _at_bed(self) -> SinogramGeometry | None:
        """For guides in the scanner's frame: the first PET gantry, short of the user's offset."""
        for each in self.channels.values():
            if gantry := each.gantry:
                bed_mm = np.subtract(gantry.offset_mm, each.item.table.offset_mm)
                return replace(gantry, offset_mm=tuple(bed_mm.tolist()))
        return None

    def _common_frame(self) -> str:
        images = list(self.guides.values())
        for each in self.channels.values():
            # A channel that is moved takes its μ-maps along.
            stays = not (each.item.table.transform or each.item.table.register_to)
            images += [*(each.mu_maps if stays else ()), *filter(None, [each.initial])]
        return common_frame(
            {each.item.where: (each.item.table, each.grid) for each in self.channels.values()},
            {item.where: (item.table, image.grid) for item, image in images},
        )

    def _mr(self, item: Item[Any], sibling: Acquisition | None) -> Acquisition:
        known = cast(MrInputs, sibling.given) if sibling else None
        given = read_mr(item, self.files, self._table_shift, self._defaults, known)
        self._note_position(given.data.patient_position, item.where)
        return Acquisition(item, given, given.data.grid, item.resolved())

    def _table_shift(self, data: KSpace, item: Item[Any]) -> Array:
        """The table carries the patient, so moving it one way moves the isocentre the other."""
        if data.table_mm is None:
            return np.zeros(3)
        first, reading = self._table_mm = self._table_mm or (item.where, np.array(data.table_mm))
        if np.abs(shift := reading - data.table_mm).max() > 0.5:
            warn(
                f"the table moved between {first} and {item.where}, so the latter is shifted by "
                f"({', '.join(f'{mm:.4g}' for mm in shift)}) mm. Check the overlay in the report."
            )
        return shift

    def _pet(self, item: Item[Any]) -> Acquisition:
        is_filled = fills_in(item, self._defaults)
        given, settings, dose = read_pet(item, self.files, self._position, fills_in=is_filled)
        table, position = item.table, settings["patient_position"]
        data = replace(given.data, geometry=replace(given.data.geometry, patient_position=position))
        self._note_position(position, item.where)
        exams = [dose.exam, *(self._exam_of(each, {item.where: dose}) for each in item.mu_maps)]
        mu_maps = [self._mu_map(each, data, exams) for each in item.mu_maps]
        weight_kg = next(filter(None, (each.weight_kg for each in exams)), None)
        grid = replace(given.grid, frame=dose.exam.text("FrameOfReferenceUID"))
        grid = grid.moved(table.transform) if table.transform else grid
        item = replace(item, models=tuple(given.models))
        dose = replace(dose, exam=replace(dose.exam, weight_kg=weight_kg))
        with located(f"{item.where}.frames"):
            windows = windows_in(table.frames, data, item.reader) if table.frames else {}
        return Acquisition(item, given, grid, settings, mu_maps, dose=dose, windows=windows)

    def _exam_of(self, item: Item[GuideTable], doses: Mapping[str, Dose]) -> Exam:
        """That of an image, which must be of the patient of each PET channel in `doses`."""
        exam = self.files.exam(item.table.image, item.where, item.reader)
        for where in (where for where, dose in doses.items() if are_two_patients(dose.exam, exam)):
            fault = f"{item.where} ({item.table.image.name}) names another patient than {where}."
            if not item.table.is_placed:
                raise InputError(
                    f"{fault} Use this patient's own. If it is, under another ID, say where it "
                    "lies, with offset_mm or register_to."
                )
            warn(f"{fault} It is used, since the study file places it.")
        return exam

    def _note_other_patient(self, channel: Acquisition, doses: Mapping[str, Dose]) -> None:
        item = channel.item
        for where, dose in doses.items():
            if dose.exam.dicom is not None and where != item.where:
                exam = self.files.exam(item.table.data, item.where, item.reader)
                if are_two_patients(dose.exam, exam):
                    warn(f"{item.where} names another patient than {where}. Check both files.")

    def _note_position(self, position: PatientPosition | None, where: str) -> None:
        if position and self._position not in (None, position):
            warn(
                f"{where} has patient position {position}, and another channel {self._position}. "
                "Each is placed as it says: check the overlay in the report."
            )
        self._position = self._position or position

    def _mu_map(self, item: Item[MuMapTable], data: Sinogram, exams: Sequence[Exam]) -> ReadImage:
        label = f"{item.where} ({item.table.image.name})"
        image = self._image(item, data.geometry, data, exams)
        if image.unit == "1e-4/cm" and len(exams) == 2:  # the scanner's own, and no other
            warn(f"no hardware μ-map is given. {NO_HARDWARE}")
        image = in_per_cm(replace(image, unit=item.table.unit or image.unit))
        check_mu_map(image, label)
        if item.table.register_to is None:
            check_in_view(image, data.geometry, label)
        return ReadImage(item, image)

    def _with_initial(self, acquisition: Acquisition) -> Acquisition:
        if (item := acquisition.item.initial) is None:
            return acquisition
        return replace(acquisition, initial=self._finished(item, acquisition.gantry))

    def _finished(
        self, item: Item[GuideTable], geometry: SinogramGeometry | None = None
    ) -> ReadImage:
        image = self._image(item, geometry)
        check_guide(image, f"{item.where} ({item.table.image.name})")
        return ReadImage(item, image)

    def _image(
        self,
        item: Item[GuideTable],
        geometry: SinogramGeometry | None,
        data: Sinogram | None = None,
        exams: Sequence[Exam] = (),
    ) -> Image:
        gantry: dict[str, Any] = {"patient_position": self._position}
        if geometry:
            gantry = {
                "patient_position": geometry.patient_position,
                "offset_mm": geometry.offset_mm,
            }
        path = item.table.image
        how = methodcaller("read_for", path, data, exams) if data else None
        image = self.files.read(Image, path, item.where, item.reader, gantry, how)
        is_in_gantry = "offset_mm" in type(item.reader).model_fields
        if geometry and not (item.table.is_placed or is_in_gantry or image.grid.frame):
            note_stir_origin(image.grid, geometry, f"{item.where} ({item.table.image.name})")
        return replace(image, grid=stated_place(image.grid, item.table))
