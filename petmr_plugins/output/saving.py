"""A result as a folder of files."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError, noted_warnings
from ..base.staging import check_writable, is_within, staged
from ..base.text import write_json
from ..base.threads import side_by_side
from ..maths.image import Image
from ..model.result import Result
from ..model.study import check_names
from ..plugins.files import write
from ..studyfile.records import earlier_record
from .bids.sidecar import pet_sidecar
from .exporting import Export
from .formats import earlier_exports
from .frames import saved_content
from .regions.curves import Curves
from .requests import Requests, curve_files, possible_requests

if TYPE_CHECKING:
    from .report.parts import Picture

CHECKPOINT = "checkpoint.npz"
SUM, _SIDECAR, _MOTION = ".sum.nii.gz", ".json", ".motion.tsv"


def result_files(
    images: Iterable[str], dynamic: Collection[str] = (), traced: Iterable[str] = ()
) -> list[str]:
    """Of the channels among `images`, the `dynamic` ones have frames, and the `traced` a trace."""
    if "run" in map(str.casefold, dynamic):
        raise InputError("the sidecar of a channel named run would replace run.json. Rename it.")
    return [
        *(f"{name}.nii.gz" for name in images),
        *(name + ending for name in dynamic for ending in (SUM, _SIDECAR)),
        *(name + _MOTION for name in traced),
        "report.html",
        "run.json",
    ]


def recorded_files(record: Mapping[str, Any]) -> list[str]:
    """Those of the run that a ``run.json`` records, short of what it was asked to add."""
    channels = record["channels"]
    dynamic = [name for name, channel in channels.items() if channel.get("frames")]
    traced = [name for name in channels if name in record["traces"]]
    return result_files([*channels, *record["extras"]], dynamic, traced)


def check_result_folder(
    folder: Path,
    channels: Collection[str],
    inputs: Iterable[Path],
    export: Export | None = None,
    further: Iterable[str] = (),
    *,
    overwrite: bool,
) -> None:
    """`further` are the files beyond one for each channel."""
    names = list(dict.fromkeys([*result_files(channels), *further]))
    protected, targets = list(inputs), [folder / name for name in names]
    if export:
        earlier = export.earlier_files(folder, channels)
        names += [str(path.relative_to(folder)) for path in earlier]
        targets += [folder / export.name, *earlier]
        protected += export.templates
    _check_no_input(targets, protected)
    check_writable(folder, names, overwrite=overwrite)


def check_export_places(
    folder: Path,
    export: Export,
    modalities: Mapping[str, str],
    inputs: Iterable[Path],
    *,
    overwrite: bool,
) -> None:
    places = export.places(modalities)
    _check_no_input([folder / each for each in places], [*inputs, *export.templates])
    files = [str(each) for each in places if (folder / each).is_file()]
    check_writable(folder, files, overwrite=overwrite)


def _check_no_input(targets: Iterable[Path], inputs: Collection[Path]) -> None:
    for target in targets:
        if is_within(target, inputs):
            raise InputError(f"{target} is an input of this study. Choose another folder.")


def save_result(
    result: Result, folder: Path, export: Export | None, requests: Requests, *, overwrite: bool
) -> None:
    inputs = [Path(entry["path"]).resolve() for entry in result.record["inputs"]] + requests.inputs
    further = requests.contents(result)
    with noted_warnings() as notes:
        curves = requests.curves(result)
    names = [*further, *curve_files(curves)]
    names += result_files(result.extras, result.frames, result.traces)
    check_result_folder(folder, result, inputs, export, names, overwrite=overwrite)
    if export:
        modalities = {name: each["modality"] for name, each in result.record["channels"].items()}
        export.check(modalities, result.frames, result.doses)
        check_export_places(folder, export, modalities, inputs, overwrite=overwrite)
    outdated = _outdated(folder) + (export.earlier_files(folder, result) if export else [])
    keep = [*inputs, *(export.templates if export else ())]
    added = requests.record() | {"warnings": [*result.record["warnings"], *notes]}
    with staged(folder, overwrite=overwrite, replacing=outdated, keep=keep) as stage:
        write_result(result, stage, curves=curves, added=added)
        for name, content in further.items():
            write(content, stage / name)
        if export:
            export.write(result, stage)


def write_result(
    result: Result,
    stage: Path,
    lead: "Picture | None" = None,
    methods: Mapping[str, Mapping[str, Image]] | None = None,
    curves: Mapping[str, Curves] | None = None,
    added: Mapping[str, Any] | None = None,
) -> None:
    """Write the files into a scratch folder. `lead` and `methods` are for the report, and the keys
    of `added` for the record."""
    from .report.page import render_report

    record = {**result.record, **(added or {})}
    if result.traces:
        record["traces"] = list(result.traces)

    def report() -> None:
        page = render_report(result, lead, methods, curves=curves, warnings=record["warnings"])
        (stage / "report.html").write_text(page, encoding="utf-8")

    side_by_side([lambda: _write_images(result, stage), report])
    for name in result.frames:
        write_json(pet_sidecar(result, name), stage / (name + _SIDECAR))
    for name, trace in result.traces.items():
        (stage / (name + _MOTION)).write_text(trace.text(), encoding="utf-8")
    for name, each in (curves or {}).items():
        each.write(stage, name)
    write_json(record, stage / "run.json")


def _write_images(result: Result, stage: Path) -> None:
    for name in result:
        write(saved_content(result, name), stage / f"{name}.nii.gz")
    for name in result.frames:
        write(result[name], stage / (name + SUM))
    for name, image in result.extras.items():
        write(image, stage / f"{name}.nii.gz")


def _outdated(folder: Path) -> list[Path]:
    """Left beside the new run.json, a replaced run's other files would pass for this run's."""
    if (record := earlier_record(folder)) is None:
        return []
    images = [*record["channels"], *record["extras"]]
    try:
        check_names(images, ())
        names = [*recorded_files(record), *possible_requests(images)]
    except InputError:
        return []
    names += curve_files(record["channels"]) if record["regions"] else []
    found = [folder / name for name in names if (folder / name).is_file()]
    return found + earlier_exports(folder, images)
