"""A result as a folder of files."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError, located
from ..base.staging import check_writable, is_within, staged
from ..base.threads import side_by_side
from ..maths.image import Image
from ..model.result import Result
from ..model.study import check_names
from ..plugins.files import write, writing
from ..plugins.formats import Writer
from ..plugins.registry import registry
from ..studyfile.records import earlier_record
from .requests import Requests, possible_requests

if TYPE_CHECKING:
    from .report.page import Picture

CHECKPOINT = "checkpoint.npz"


def result_files(channels: Iterable[str]) -> list[str]:
    return [*(f"{name}.nii.gz" for name in channels), "report.html", "run.json"]


@dataclass(frozen=True)
class Export:
    """A format that is written beside the NIfTI images, in a folder of its name."""

    name: str
    writer: Writer

    @classmethod
    def of(cls, name: str, options: Mapping[str, Any] | None) -> "Export | None":
        if name.lower() == "nifti":
            if options:
                raise InputError(
                    f"{', '.join(options)} is for another format than NIfTI. Ask for dicom."
                )
            return None
        entry = registry().entry("writer", name)
        if Image not in entry.load().writes:
            raise InputError(f"format '{name}' cannot hold images. Choose another.")
        return cls(entry.name, entry.load().from_table(options or {}))

    @property
    def templates(self) -> list[Path]:
        return [value for value in dict(self.writer).values() if isinstance(value, Path)]

    def place(self, channel: str) -> Path:
        return Path(self.name, channel + "".join(self.writer.suffixes[:1]))

    def earlier_files(self, folder: Path, channels: Iterable[str]) -> list[Path]:
        return [
            f for name in channels for f in self.writer.earlier_files(folder / self.place(name))
        ]

    def write(self, result: Result, stage: Path) -> None:
        (stage / self.name).mkdir()
        writer, prior = self.writer, result.record["settings"]["prior"]["name"]
        unset = type(writer).model_fields.keys() - writer.model_fields_set
        first_dose = next(iter(result.doses.values()), None)  # MR is of that exam too
        for name, image in result.items():
            channel = result.record["channels"][name]
            is_nominal = (channel["corrections"].get("calibration") or "").startswith("nominal")
            facts = {
                "description": f"{name} {prior} (research{', nominal Bq/mL' * is_nominal})",
                "corrections": tuple(key for key, how in channel["corrections"].items() if how),
                "timing": channel["timing"],
            }
            told = writer.model_copy(update={k: v for k, v in facts.items() if k in unset})
            path = stage / self.place(name)
            with located(self.place(name)), writing(told):
                if dose := result.doses.get(name, first_dose):
                    told.write_for(image.magnitude(), path, dose.exam, dose.scan)
                else:
                    told.write(image.magnitude(), path)
            if "template" in unset:  # the other channels join the study that the first one opened
                writer = writer.model_copy(update={"template": path})


def check_result_folder(
    folder: Path,
    channels: Collection[str],
    inputs: Iterable[Path],
    export: Export | None = None,
    requests: Iterable[str] = (),
    *,
    overwrite: bool,
) -> None:
    names = list(dict.fromkeys([*result_files(channels), *requests]))
    protected, targets = list(inputs), [folder / name for name in names]
    if export:
        earlier = export.earlier_files(folder, channels)
        names += [str(path.relative_to(folder)) for path in earlier]
        targets += [folder / export.name, *(folder / export.place(n) for n in channels), *earlier]
        protected += export.templates
    for target in targets:
        if is_within(target, protected):
            raise InputError(f"{target} is an input of this study. Choose another folder.")
    check_writable(folder, names, overwrite=overwrite)


def save_result(
    result: Result, folder: Path, export: Export | None, requests: Requests, *, overwrite: bool
) -> None:
    inputs = [Path(entry["path"]).resolve() for entry in result.record["inputs"]]
    further = requests.contents(result)
    names = [*further, *result_files(result.extras)]
    check_result_folder(folder, result, inputs, export, names, overwrite=overwrite)
    # Left beside the new run.json, a replaced run's other images would pass for this run's.
    before = _earlier_channels(folder)
    outdated = [path for path in folder.glob("*.nii.gz") if path.name in result_files(before)]
    outdated += [folder / name for name in possible_requests(before) if (folder / name).is_file()]
    outdated += earlier_exports(folder, before)
    outdated += export.earlier_files(folder, result) if export else []
    keep = [*inputs, *(export.templates if export else ())]
    with staged(folder, overwrite=overwrite, replacing=outdated, keep=keep) as stage:
        write_result(result, stage)
        for name, content in further.items():
            write(content, stage / name)
        if export:
            export.write(result, stage)


def earlier_exports(folder: Path, channels: Collection[str]) -> list[Path]:
    return [
        path
        for entry, writer in registry().classes("writer")
        if (folder / entry.name).is_dir()
        for path in Export(entry.name, writer()).earlier_files(folder, channels)
    ]


def write_result(
    result: Result,
    stage: Path,
    lead: "Picture | None" = None,
    methods: Mapping[str, Mapping[str, Image]] | None = None,
) -> None:
    """Write the files into a scratch folder. `lead` and `methods` are for the report."""
    from .report.page import render_report

    def images() -> None:
        for name, image in result.items():
            write(image.magnitude(), stage / f"{name}.nii.gz")
        for name, image in result.extras.items():
            write(image, stage / f"{name}.nii.gz")

    def report() -> None:
        (stage / "report.html").write_text(render_report(result, lead, methods), encoding="utf-8")

    side_by_side([images, report])
    (stage / "run.json").write_text(json.dumps(result.record, indent=2) + "\n", encoding="utf-8")


def _earlier_channels(folder: Path) -> list[str]:
    record = earlier_record(folder)
    channels = [*record["channels"], *record["extras"]] if record else []
    try:
        check_names(channels, ())
    except InputError:
        return []
    return channels
