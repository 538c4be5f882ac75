"""The Interfile reader and writers."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import NonNegativeInt, PositiveInt

import petmr_plugins as petmr

from .binning import ReducingReader, check_fits, with_tof_mashing
from .header import HDR, Header, dialect, plain
from .images import own_position, per_voxel_width, read_image, write_image
from .reducing import StoredSinogram, unweighted
from .scans import BED, bed_sign, radionuclide, scan_keys
from .sinograms import read_geometry, write_sinogram

_REDUCING_KEYS = (*ReducingReader.model_fields, "tof_mashing")


class InterfileReader(ReducingReader):
    """STIR sinograms and images, and Siemens images."""

    suffixes = (".hs", ".hv", ".hdr")

    patient_position: petmr.PatientPosition | None = None
    """How the patient lay, for headers that do not say."""
    offset_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The patient position [left, posterior, superior] of the middle of the scanner. By default an
    mMR sinogram's bed position gives it."""
    frame: PositiveInt | None = None
    """Which time frame, from 1, where the header has several."""
    tof_mashing: NonNegativeInt | None = None
    """Sums this many of the scanner's timing bins into one; 0 sums them all."""

    @classmethod
    def accepts(cls, path: Path) -> bool:
        if path.name.lower().endswith(HDR):  # other formats use this ending too
            return dialect(path) in ("plain", None) and b"interfile" in _opening(path)
        return super().accepts(path) and not re.match(rb"\s*multi\s*:=", _opening(path))

    def read(self, path: Path) -> petmr.Image | petmr.Sinogram:
        if not _is_image(header := _header(path)):
            stored = self._stored(header)
            return stored.sums(with_tof_mashing(self._geometry(stored.geometry), self.tof_mashing))
        if keys := [key for key in _REDUCING_KEYS if getattr(self, key) is not None]:
            raise petmr.InputError(f"is an image, and {keys[0]} is for sinograms. Remove that key.")
        return read_image(header, self.patient_position, self.offset_mm, header.frame(self.frame))

    def read_correction(
        self, key: str, paths: Mapping[str, Path], data: petmr.Sinogram, exams: Sequence[petmr.Exam]
    ) -> petmr.Image | petmr.Sinogram:
        # Data that was summed elsewhere may hold means, so its corrections are not made to fit.
        if data.lines_summed is None or _is_image(Header(paths[key])):
            return self.read(paths[key])
        stored = self._stored(_header(paths[key]))
        geometry = stored.like(data.geometry)
        if geometry == stored.geometry or key not in ("inverse_norm", "additive_term"):
            return stored.sums(geometry)
        if key == "inverse_norm":
            return stored.inverse_norm(geometry)
        norm = paths.get("norm") or paths.get("inverse_norm")
        if norm and (not self.accepts(norm) or _is_image(Header(norm))):
            raise unweighted(norm)
        factors = self._stored(Header(norm)) if norm else None
        return stored.additive_term(geometry, factors, is_inverse="inverse_norm" in paths)

    def _stored(self, header: Header) -> StoredSinogram:
        frame = header.frame(self.frame)
        offset_mm = self.offset_mm if "offset_mm" in self.model_fields_set else None
        return StoredSinogram(
            header, read_geometry(header, self.patient_position, offset_mm), frame
        )

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any] | None:
        header = Header(path)
        if _is_image(header) or not (note := _why_unread(header)):
            return None
        geometry = read_geometry(header, None, (0.0, 0.0, 0.0))
        facts = {"summary": str(geometry), "shape": list(geometry.shape)}
        return {"kind": "sinogram header", **facts, "note": note}

    def exam(self, path: Path) -> petmr.Exam:
        header = Header(path)
        bed_mm = header.number(BED, 0.0) or None  # STIR writes 0 where it knows none
        return petmr.Exam(bed_mm=bed_mm, radionuclide=radionuclide(header))

    def companions(self, path: Path) -> list[Path]:
        return [Header(path).data_path]


def _header(path: Path) -> Header:
    header = Header(path)
    if header.late_keys and not header.is_siemens:
        petmr.warn(
            f"{path.name} goes on after its end, with {', '.join(header.late_keys)}. That is "
            "used, though STIR would not. Move it before '!END OF INTERFILE :='."
        )
    return header


def _why_unread(header: Header) -> str | None:
    """What keeps a sinogram from being read as it is."""
    size = 0
    with suppress(petmr.InputError):
        size = header.data().size
    if not size:
        return "Its data is missing or empty, as for a template."
    geometry = read_geometry(header, None, None)
    try:
        check_fits(geometry)
    except petmr.InputError as error:
        return f"Its data was not read, for {error}"
    return None


def _is_image(header: Header) -> bool:
    """Or else a PET sinogram: SPECT is refused."""
    if "number of projections" in header:
        raise petmr.InputError(
            "holds SPECT projections, and only PET is reconstructed. Name PET data."
        )
    return plain(header.text("PET data type", "image")) == "image"


def _opening(path: Path) -> bytes:
    """In lower case, and without the zeros of UTF-16."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(4096).replace(b"\0", b"").lower()
    return b""


class ImageWriter(petmr.Writer):
    """A STIR image: the header, and a .v file beside it. The grid must not be oblique."""

    suffixes = (".hv",)
    writes = (petmr.Image,)

    stir_scale: bool = False
    """Puts counts/mm and counts/mm/s in STIR's unit, which is per voxel width."""
    patient_position: petmr.PatientPosition | None = None
    """That of the PET data. The voxels are stored along its gantry, where STIR takes them to lie.
    By default the position whose gantry has the image's axes, or else HFS."""
    offset_mm: tuple[float, float, float] | None = None
    """The patient position of the middle of the scanner, which becomes the file's origin."""

    def write(self, content: petmr.Image, path: Path) -> None:
        self.write_for(content, path, petmr.Exam(), petmr.PetScan())

    def write_for(
        self, content: petmr.Image, path: Path, exam: petmr.Exam, scan: petmr.PetScan
    ) -> None:
        position = self.patient_position or own_position(content, path)
        if self.offset_mm:
            content = replace(content, grid=content.grid.shifted([-mm for mm in self.offset_mm]))
        elif exam.bed_mm:
            petmr.warn(
                f"{path.name} includes the bed's {exam.bed_mm:g} mm, so STIR would put it that far "
                "from its data. For STIR, convert the NIfTI with the scanner's offset_mm."
            )
        times = scan_keys(scan) if content.modality == "pet" else {}
        write_image(per_voxel_width(content) if self.stir_scale else content, path, position, times)


class SinogramWriter(petmr.Writer):
    """A STIR sinogram: the header, and a .s file beside it."""

    suffixes = (".hs",)
    writes = (petmr.Sinogram,)

    def write(self, content: petmr.Sinogram, path: Path) -> None:
        geometry = content.geometry
        *across, superior = geometry.offset_mm
        if any(across) or (superior and not bed_sign(geometry.scanner, geometry.patient_position)):
            petmr.warn(f"{path.name} cannot hold offset_mm. Give it again when the file is read.")
        lost = {"delayeds": content.delayeds, "uptake_s": content.scan.uptake_s}
        if keys := [key for key, value in lost.items() if value is not None]:
            petmr.warn(
                f"{path.name} holds one sinogram, without {' or '.join(keys)}. In a study, give "
                "what it lacks by the key of that name."
            )
        if (
            content.lines_summed is not None
            and (content.lines_summed * content.timings_summed > 1).any()
        ):
            petmr.warn(
                f"{path.name} holds plain sums, and cannot say of how many bins. That suits counts "
                "which get a norm. For other uses, give the study the whole files and those keys."
            )
        write_sinogram(content, path)
