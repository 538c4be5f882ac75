"""Running again what a ``run.json`` records."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError, PetmrError, warn
from ...model.result import Result
from ...plugins.formats import read_image
from ...plugins.registry import registry


def recorded_tables(record: Mapping[str, Any]) -> dict[str, Any]:
    """A study file's tables. A record never loads code: it only says what is missing."""
    given, settings = record["given"], record["settings"]
    if given is None:
        raise InputError("does not hold a study file's tables. Run its script or study file again.")
    for name in record["initial_images"]:
        if "initial" not in given["channels"].get(name, {}):
            raise InputError(f"'{name}' started from an image in Python. Run its script again.")
    for name, checksum in record["plugin_files"].items():
        if name not in registry().files:
            raise InputError(f"that run loaded the file {name}. If you trust it, add --plugin.")
        if registry().files[name] != checksum:
            warn(f"{name} has changed since that run, so the images may differ.")
    for package, version in record["versions"].items():
        with suppress(metadata.PackageNotFoundError, ValueError):
            if (now := metadata.version(package)) != version:
                warn(f"that run had {package} {version}, and this has {now}: images may differ.")
    method = {kind: dict(settings[kind]) for kind in ("prior", "solver")}
    return {"channels": given["channels"], "guides": given["guides"], **method}


def check_inputs(record: Mapping[str, Any], inputs: Iterable[Mapping[str, Any]]) -> None:
    then = {each["path"]: each["sha256"] for each in record["inputs"]}
    for each in inputs:
        if each["path"] != record["study_file"] and (
            then.get(each["path"], each["sha256"]) != each["sha256"]
        ):
            raise InputError(
                f"{each['path']} has changed since that run. Put it back; or, to reconstruct it "
                "as it is now, name a study file."
            )


def comparison_text(result: Result, record_path: Path) -> str:
    """How the images compare with those beside the record, where they are still there."""
    gaps = []
    for name, image in result.items():
        try:
            before = read_image(record_path.with_name(f"{name}.nii.gz"))
        except PetmrError:
            return ""
        if not before.grid.matches(image.grid):
            return ""
        then = before.array.astype(np.float64)
        gaps.append(np.linalg.norm(image.magnitude().array - then) / (np.linalg.norm(then) or 1))
    how = f"differ by up to {100 * max(gaps):.2g}% from" if max(gaps) else "are identical to"
    return f" The images {how} those of the recorded run."
