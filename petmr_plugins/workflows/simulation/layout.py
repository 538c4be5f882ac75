"""The tables and files of a study that we make."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ...base.toml import toml_text
from ...maths.image import Image
from ...model.data.kspace import KSpace
from ...model.data.sinogram import Sinogram
from ...plugins.files import write
from ...plugins.formats import Content
from ...studyfile.schema import STUDY_VERSION


class PetData(NamedTuple):
    prompts: Sinogram
    background: Sinogram
    mu_map: Image
    truth: Image


@dataclass
class Layout:
    tables: dict[str, Any] = field(default_factory=lambda: {"channels": {}})
    files: dict[str, Content] = field(default_factory=dict)

    def add_pet(self, data: PetData, psf_fwhm_mm: float) -> None:
        self.files |= {"prompts.hs": data.prompts, "background.hs": data.background}
        self.files |= {"mu_map.hv": data.mu_map, "truth/pet.nii.gz": data.truth}
        self.tables["channels"]["pet"] = {
            "modality": "pet",
            "data": "prompts.hs",
            "mu_map": "mu_map.hv",
            "background": "background.hs",
            "psf_fwhm_mm": psf_fwhm_mm,
        }

    def add_mr(self, name: str, kspace: KSpace, truth: Image) -> None:
        self.files |= {f"{name}.h5": kspace, f"truth/{name}.nii.gz": truth}
        self.tables["channels"][name] = {"modality": "mr", "data": f"{name}.h5"}

    @property
    def text(self) -> str:
        """Of the study file."""
        return toml_text({"version": STUDY_VERSION, **self.tables})

    def write(self, folder: Path) -> None:
        for name, content in self.files.items():
            write(content, folder / name)
        (folder / "study.toml").write_text(self.text, encoding="utf-8")
