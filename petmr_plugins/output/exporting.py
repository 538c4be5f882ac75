"""The further format that a result folder may hold, in a folder of that format's name."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from ..base.errors import InputError, located
from ..maths.grid import Grid
from ..model.data.dose import Dose
from ..model.data.frames import Frames
from ..model.result import Result
from ..plugins.files import writing
from ..plugins.formats import Writer
from .frames import saved_content


@dataclass(frozen=True)
class Export(ABC):
    """Its methods take the channels as `modalities`: "pet" or "mr", by name."""

    name: str

    @property
    def templates(self) -> list[Path]:
        """The files that it reads."""
        return []

    def check_grid(self, grid: Grid) -> None:  # noqa: B027  (most grids suit most formats)
        """Refuse now an image on `grid` that `write` would refuse."""

    @abstractmethod
    def check(
        self, modalities: Mapping[str, str], dynamic: Collection[str], doses: Mapping[str, Dose]
    ) -> None:
        """Refuse now what else `write` would refuse. The `dynamic` channels have frames."""

    @abstractmethod
    def places(self, modalities: Mapping[str, str]) -> list[Path]:
        """The files or series that it writes, within the result folder."""

    @abstractmethod
    def earlier_files(self, folder: Path, channels: Collection[str]) -> list[Path]:
        """Those of an earlier run, which must not stay among the new ones."""

    def is_in(self, folder: Path, modalities: Mapping[str, str]) -> bool:
        return bool(self.earlier_files(folder, modalities))

    @abstractmethod
    def write(self, result: Result, stage: Path) -> None: ...


@dataclass(frozen=True)
class WriterExport(Export):
    """A file or a series for each channel, by a writer plugin."""

    writer: Writer

    @property
    def templates(self) -> list[Path]:
        return [value for value in dict(self.writer).values() if isinstance(value, Path)]

    def check_grid(self, grid: Grid) -> None:
        self.writer.check(grid)

    def check(
        self, modalities: Mapping[str, str], dynamic: Collection[str], doses: Mapping[str, Dose]
    ) -> None:
        if dynamic and Frames not in self.writer.writes:
            raise InputError(
                f"format '{self.name}' cannot hold the time frames of {' and '.join(dynamic)}. "
                "Choose nifti, bids or dicom."
            )

    def places(self, modalities: Mapping[str, str]) -> list[Path]:
        return [self._place(name) for name in modalities]

    def earlier_files(self, folder: Path, channels: Collection[str]) -> list[Path]:
        return [
            f for name in channels for f in self.writer.earlier_files(folder / self._place(name))
        ]

    def write(self, result: Result, stage: Path) -> None:
        (stage / self.name).mkdir()
        writer = self.writer
        unset = type(writer).model_fields.keys() - writer.model_fields_set
        first_dose = next(iter(result.doses.values()), None)  # MR is of that exam too
        # The first series is read again as a template, which would take long for a dynamic one.
        for name in sorted(result, key=lambda name: name in result.frames):
            facts = _facts(result, name)
            told = writer.model_copy(update={k: v for k, v in facts.items() if k in unset})
            content, path = saved_content(result, name), stage / self._place(name)
            with located(self._place(name)), writing(told):
                if dose := result.doses.get(name, first_dose):
                    told.write_for(content, path, dose.exam, dose.scan)
                else:
                    told.write(content, path)
            if "template" in unset:  # the other channels join the study that the first one opened
                writer = writer.model_copy(update={"template": path})

    def _place(self, channel: str) -> Path:
        return Path(self.name, channel + "".join(self.writer.suffixes[:1]))


def _facts(result: Result, name: str) -> dict[str, object]:
    """For a writer that has settings of these names."""
    channel, prior = result.record["channels"][name], result.record["settings"]["prior"]["name"]
    is_nominal = (channel["corrections"].get("calibration") or "").startswith("nominal")
    return {
        "description": f"{name} {prior} (research{', nominal Bq/mL' * is_nominal})",
        "corrections": tuple(key for key, how in channel["corrections"].items() if how),
        "timing": channel["timing"],
    }
