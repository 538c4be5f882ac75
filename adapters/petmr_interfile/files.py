"""The Interfile reader and writers."""

from pathlib import Path
from typing import Any

import petmr_plugins as petmr

from .header import Header, dialect, plain
from .images import read_image, write_image
from .sinograms import read_geometry, read_sinogram, write_sinogram


class InterfileReader(petmr.Reader):
    """STIR sinograms and images, and Siemens images."""

    suffixes = (".hs", ".hv", ".hdr")

    patient_position: petmr.PatientPosition | None = None
    """How the patient lay, for headers that do not say."""
    offset_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The patient position [left, posterior, superior] of the middle of the scanner."""

    @classmethod
    def accepts(cls, path: Path) -> bool:
        if path.suffix.lower() == ".hdr":  # other formats use this ending too
            return dialect(path) in ("plain", None) and not path.with_suffix(".cfl").exists()
        return super().accepts(path)

    def read(self, path: Path) -> petmr.Image | petmr.Sinogram:
        header = Header(path)
        if plain(header.text("PET data type", "image")) == "image":
            return read_image(header, self.patient_position, self.offset_mm)
        return read_sinogram(header, read_geometry(header, self.patient_position, self.offset_mm))

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any] | None:
        header = Header(path)
        if plain(header.text("PET data type", "image")) == "image":
            return None
        try:
            header.data()
        except petmr.InputError:
            geometry = read_geometry(header, None, (0.0, 0.0, 0.0))
            facts = {"summary": str(geometry), "shape": list(geometry.shape)}
            return {"kind": "sinogram header", **facts, "note": "Its data is missing."}
        return None

    def companions(self, path: Path) -> list[Path]:
        return [Header(path).data_path]


class ImageWriter(petmr.Writer):
    """A STIR image: the header, and a .v file beside it. The grid must not be oblique."""

    suffixes = (".hv",)
    writes = (petmr.Image,)

    def write(self, content: petmr.Image, path: Path) -> None:
        write_image(content, path)


class SinogramWriter(petmr.Writer):
    """A STIR sinogram: the header, and a .s file beside it."""

    suffixes = (".hs",)
    writes = (petmr.Sinogram,)

    def write(self, content: petmr.Sinogram, path: Path) -> None:
        if any(content.geometry.offset_mm):
            petmr.warn(f"{path.name} cannot hold offset_mm. Give it again when the file is read.")
        if content.delayeds is not None or content.scan.duration_s is not None:
            petmr.warn(
                f"{path.name} holds one sinogram, without delayeds or timing. In a study, give "
                "those by its keys delayeds and duration_s."
            )
        write_sinogram(content, path)
