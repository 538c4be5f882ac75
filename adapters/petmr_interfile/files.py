"""The Interfile reader and writers."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import PositiveInt

import petmr_plugins as petmr

from .header import Header, dialect, plain
from .images import per_voxel_width, read_image, write_image
from .scans import bed_sign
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
        if path.suffix.lower() == ".hdr":  # other formats use this ending too
            is_other = path.with_suffix(".cfl").exists() or _is_nifti(path)
            return dialect(path) in ("plain", None) and not is_other
        return super().accepts(path)

    def read(self, path: Path) -> petmr.Image | petmr.Sinogram:
        header = Header(path)
        frame = header.frame(self.frame)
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

    def companions(self, path: Path) -> list[Path]:
        return [Header(path).data_path]


def _is_image(header: Header) -> bool:
    """Or else a PET sinogram: SPECT is refused."""
    if "number of projections" in header:
        raise petmr.InputError(
            "holds SPECT projections, and only PET is reconstructed. Name PET data."
        )
    return plain(header.text("PET data type", "image")) == "image"


def _is_nifti(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        start = file.read(348)
        return b"ni1\0" in start[344:] or b"ni2\0" in start[4:8]
    return False


class ImageWriter(petmr.Writer):
    """A STIR image: the header, and a .v file beside it. The grid must not be oblique."""

    suffixes = (".hv",)
    writes = (petmr.Image,)

    stir_scale: bool = False
    """Puts counts/mm and counts/mm/s in STIR's unit, which is per voxel width."""

    def write(self, content: petmr.Image, path: Path) -> None:
        write_image(per_voxel_width(content) if self.stir_scale else content, path)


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
