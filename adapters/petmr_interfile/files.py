"""The Interfile reader and writers."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import PositiveInt

import petmr_plugins as petmr

from .header import HDR, Header, dialect, plain
from .images import own_position, per_voxel_width, read_image, write_image
from .scans import BED, bed_sign, radionuclide, scan_keys
from .sinograms import read_geometry, read_sinogram, write_sinogram


class InterfileReader(petmr.Reader):
    """STIR sinograms and images, and Siemens images."""

    suffixes = (".hs", ".hv", ".hdr")

    patient_position: petmr.PatientPosition | None = None
    """How the patient lay, for headers that do not say."""
    offset_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The patient position [left, posterior, superior] of the middle of the scanner. By default an
    mMR sinogram's bed position gives it."""
    frame: PositiveInt | None = None
    """Which time frame, from 1, where the header has several."""

    @classmethod
    def accepts(cls, path: Path) -> bool:
        if path.name.lower().endswith(HDR):  # other formats use this ending too
            return dialect(path) in ("plain", None) and b"interfile" in _opening(path)
        return super().accepts(path) and not re.match(rb"\s*multi\s*:=", _opening(path))

    def read(self, path: Path) -> petmr.Image | petmr.Sinogram:
        header = Header(path)
        frame = header.frame(self.frame)
        if header.late_keys and not header.is_siemens:
            petmr.warn(
                f"{path.name} goes on after its end, with {', '.join(header.late_keys)}. That is "
                "used, though STIR would not. Move it before '!END OF INTERFILE :='."
            )
        if _is_image(header):
            return read_image(header, self.patient_position, self.offset_mm, frame)
        offset_mm = self.offset_mm if "offset_mm" in self.model_fields_set else None
        return read_sinogram(header, read_geometry(header, self.patient_position, offset_mm), frame)

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any] | None:
        header = Header(path)
        if _is_image(header):
            return None
        with suppress(petmr.InputError):
            if header.data().size:
                return None
        geometry = read_geometry(header, None, (0.0, 0.0, 0.0))
        facts = {"summary": str(geometry), "shape": list(geometry.shape)}
        note = "Its data is missing or empty, as for a template."
        return {"kind": "sinogram header", **facts, "note": note}

    def exam(self, path: Path) -> petmr.Exam:
        header = Header(path)
        bed_mm = header.number(BED, 0.0) or None  # STIR writes 0 where it knows none
        return petmr.Exam(bed_mm=bed_mm, radionuclide=radionuclide(header))

    def companions(self, path: Path) -> list[Path]:
        return [Header(path).data_path]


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
        write_sinogram(content, path)
