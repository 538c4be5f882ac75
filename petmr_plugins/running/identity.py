"""Whether two runs are the same one: the same settings, on the same data, wherever that lies."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.settings import flattened
from ..maths.image import Image
from ..model.study import Study, is_as_loaded

_CONTENT = "content of "
_TABLES = ("channels.", "guides.")


def identity_of(record: Mapping[str, Any]) -> dict[str, Any]:
    """From the record of a run, or from its plan."""
    files = {e["path"]: e["sha256"] for e in record["inputs"] if e["path"] != record["study_file"]}
    identity: dict[str, Any] = {}
    for path, checksum in files.items():
        identity.setdefault(_CONTENT + PurePath(path).name, []).append(checksum)
    for name, checksum in record["plugin_files"].items():
        identity[_CONTENT + name] = [checksum]

    def without_folders(value: object) -> object:
        if isinstance(value, list | tuple):
            return [without_folders(each) for each in value]
        if isinstance(value, Mapping):
            return {key: without_folders(each) for key, each in value.items()}
        return PurePath(value).name if isinstance(value, str) and value in files else value

    settings = {key: without_folders(value) for key, value in flattened(record["settings"])}
    order = {f"the {kind}": list(record["settings"][kind]) for kind in ("channels", "guides")}
    order["the files of --plugin"] = sorted(record["plugin_files"])
    if automatic := record["automatic_channels"]:
        for key in [key for key in settings if key.split(".")[:2] == ["prior", "strength"]]:
            del settings[key]
        settings["prior.strength"] = automatic
    if record["defaults"] > 1:  # the first edition never aligned
        settings["align"] = record["align"]
    first = {"prior.name": settings["prior.name"], "solver.name": settings["solver.name"]}
    return order | first | settings | identity


def array_checksums(study: Study, initial: Mapping[str, Image]) -> dict[str, Any]:
    """For what came from Python, and so has no file."""
    images = {f"initial '{name}'": image for name, image in initial.items()}
    parts = {}
    if not is_as_loaded(study):
        images |= {f"guide '{name}'": image for name, image in study.guides.items()}
        parts = {f"channel '{name}'": (c.data, c.grid) for name, c in study.channels.items()}
    parts |= {label: (image.array, image.grid) for label, image in images.items()}
    return {
        _CONTENT + label: [hashlib.sha256(np.ascontiguousarray(array).data).hexdigest(), str(grid)]
        for label, (array, grid) in parts.items()
    }


def check_same_run(then: Mapping[str, Any], now: Mapping[str, Any], cure: str) -> None:
    """A setting that only a later release has was at its default, and is no difference."""
    for key in {**now, **then}:
        if then.get(key) == now.get(key):
            continue
        if key.startswith(_CONTENT):
            what = key.removeprefix(_CONTENT)
            raise InputError(f"{what} has changed since that run. Put it back. {cure}")
        is_setting = key.count(".") == 1 + key.startswith(_TABLES)
        was_known = key in then or any(other.startswith(f"{key}.") for other in then)
        if was_known or not is_setting:
            was, is_now = (json.dumps(each.get(key), ensure_ascii=False) for each in (then, now))
            raise InputError(f"that run had {was} for {key}, and this one has {is_now}. {cure}")
