"""The Interfile reader and writers."""

from pathlib import Path

import petmr_plugins as petmr

from .header import Header, plain
from .images import read_image, write_image
from .sinograms import read_geometry, read_sinogram, write_sinogram


class InterfileReader(petmr.Reader):
    """STIR sinograms and images."""

    suffixes = (".hs", ".hv", ".hdr")

    patient_position: petmr.PatientPosition | None = None
    """How the patient lay, for headers that do not say."""
    offset_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The patient position [left, posterior, superior] of the middle of the scanner."""

    def read(self, path: Path) -> petmr.Image | petmr.Sinogram:
        header = Header(path)
        if plain(header.text("PET data type", "image")) == "image":
            return read_image(header, self.patient_position, self.offset_mm)
        return read_sinogram(header, read_geometry(header, self.patient_position, self.offset_mm))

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
        write_sinogram(content, path)
