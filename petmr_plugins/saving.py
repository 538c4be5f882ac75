"""A result as a folder of files."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from .errors import InputError
from .formats import write
from .provenance import RUN_FORMAT, RUN_VERSION
from .result import Result
from .staging import check_writable, staged
from .text import read_text

if TYPE_CHECKING:
    from .report.page import Picture


def result_files(channels: Iterable[str]) -> list[str]:
    return [*(f"{name}.nii.gz" for name in channels), "report.html", "run.json"]


def check_result_folder(
    folder: Path, channels: Iterable[str], inputs: Iterable[Path], *, overwrite: bool
) -> None:
    names = result_files(channels)
    protected = {path.resolve() for path in inputs}
    for name in names:
        if (folder / name).resolve() in protected:
            raise InputError(f"{folder / name} is an input of this study. Choose another folder.")
    check_writable(folder, names, overwrite=overwrite)


def save_result(result: Result, folder: Path, *, overwrite: bool) -> None:
    inputs = [Path(entry["path"]) for entry in result.record["inputs"]]
    check_result_folder(folder, result, inputs, overwrite=overwrite)
    outdated = _earlier_images(folder) - {folder / name for name in result_files(result)}
    with staged(folder, overwrite=overwrite) as stage:
        write_result(result, stage)
    # Left beside the new run.json, a replaced run's other channels would pass for this run's.
    protected = {path.resolve() for path in inputs}
    for path in outdated:
        if path.resolve() not in protected:
            path.unlink()


def write_result(result: Result, stage: Path, lead: "Picture | None" = None) -> None:
    """Write the files into a scratch folder, with `lead` at the top of the report."""
    from .report.page import render_report

    for name, image in result.items():
        write(image.magnitude(), stage / f"{name}.nii.gz")
    (stage / "report.html").write_text(render_report(result, lead), encoding="utf-8")
    (stage / "run.json").write_text(json.dumps(result.record, indent=2) + "\n", encoding="utf-8")


def read_record(path: Path) -> dict[str, object]:
    """The contents of a ``run.json``."""
    try:
        record = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"is not valid JSON ({error}). Restore it from a copy.") from None
    if not isinstance(record, dict) or record.get("format") != RUN_FORMAT:
        raise InputError("is not the run.json of a petmr result. Check the path.")
    if record.get("format_version") != RUN_VERSION:
        raise InputError(
            f"has format version {record.get('format_version')}, and this release reads version "
            f"{RUN_VERSION}. Upgrade petmr-plugins."
        )
    return record


def _earlier_images(folder: Path) -> set[Path]:
    try:
        channels = read_record(folder / "run.json")["channels"]
    except (OSError, InputError, KeyError):
        return set()
    names = result_files(channels if isinstance(channels, dict) else ())
    return {path for path in folder.glob("*.nii.gz") if path.name in names}
