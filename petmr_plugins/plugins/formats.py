"""What a reader and a writer must offer."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from ..base.arrays import Array
from ..base.errors import InputError
from ..base.settings import Settings
from ..maths.grid import Grid
from ..maths.image import Image
from ..model.data.exam import Exam, Offer
from ..model.data.geometry import SinogramGeometry
from ..model.data.kspace import KSpace
from ..model.data.scan import PetScan
from ..model.data.sinogram import Sinogram

Content: TypeAlias = Image | Sinogram | KSpace


class _Format(Settings):
    suffixes: ClassVar[tuple[str, ...]] = ()
    """The endings, in lower case, of the files that it takes."""

    @classmethod
    def accepts(cls, path: Path) -> bool:
        """Whether `path` is in this format. Override it where the name does not tell."""
        return path.name.lower().endswith(cls.suffixes)


class Reader(_Format):
    """Base of all readers. Its fields are the keys that a study file can add beside the path."""

    has_private_names: ClassVar[bool] = False
    """If the names of its `companions` may identify the patient, records leave them out."""
    reads_scanner_files: ClassVar[bool] = False
    """Whether its PET data is as a scanner wrote it. A study then corrects it by default."""

    @abstractmethod
    def read(self, path: Path) -> Image | Sinogram | KSpace:
        """Raise `InputError` with the cause and the cure; the caller adds the path."""

    def read_like(self, path: Path, geometry: SinogramGeometry) -> Image | Sinogram | KSpace:
        """A correction for data of `geometry`. Override it for a file that suits several."""
        return self.read(path)

    def read_for(
        self, path: Path, data: Sinogram, exams: Sequence[Exam]
    ) -> Image | Sinogram | KSpace:
        """A correction or a μ-map for `data`. Override it for a file that depends on the scan.

        `exams` are that of the data, and then those of its μ-maps.
        """
        return self.read_like(path, data.geometry)

    def read_correction(
        self, key: str, paths: Mapping[str, Path], data: Sinogram, exams: Sequence[Exam]
    ) -> Image | Sinogram | KSpace:
        """One of a PET channel's sinograms, whose `paths` are given by the study file's keys.

        Override it to sum bins: those of ``inverse_norm`` and ``additive_term`` do not add up.
        """
        return self.read_for(paths[key], data, exams)

    def read_coil_maps(self, path: Path) -> Array:
        """(set, coil, z, y, x), for the key ``coil_maps``. The reader has its default settings."""
        raise InputError("its reader takes no coil maps. Save them as a .npy array.")

    def exam(self, path: Path) -> Exam:
        """What the file says of its patient, scanner and tracer."""
        return Exam()

    def companions(self, path: Path) -> list[Path]:
        """The other files that `read` opens, for checksums."""
        return []

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any] | None:
        """Plain data for ``petmr info``. By default the file is read, with default settings."""
        return None

    @classmethod
    def offers(cls, path: Path) -> list[Offer] | None:
        """What ``petmr init`` may choose from. By default the file is read, as for `describe`."""
        return None


class Writer(_Format):
    """Base of all writers."""

    writes: ClassVar[tuple[type, ...]] = ()
    """Which of `Image`, `Frames`, `Sinogram` and `KSpace` it can store."""

    @abstractmethod
    def write(self, content: Any, path: Path) -> None:
        """Write `path` and any companions beside it. The caller makes that atomic."""

    def write_for(self, content: Any, path: Path, exam: Exam, scan: PetScan) -> None:
        """Write an image or frames of that exam and PET scan, for a format that holds those."""
        self.write(content, path)

    def check(self, grid: Grid) -> None:
        """Refuse now, before a long run, an image on `grid` that `write` would refuse."""

    def earlier_files(self, path: Path) -> list[Path]:
        """Files of an earlier `write` to `path`, which must not stay among those of a new one."""
        return []
