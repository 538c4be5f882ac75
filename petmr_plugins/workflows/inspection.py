"""What a study, file or folder holds, as plain data."""

from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, noted_warnings
from ..base.paths import check_exists, reading
from ..base.text import read_json
from ..maths.grid import Grid
from ..maths.image import Image
from ..model.data.sinogram import Sinogram
from ..plugins.files import checked_content, reader_for, reading_with
from ..plugins.formats import Content
from ..plugins.lookup import name_of

_RECORDS = ("run.json", "probe.json")


def describe(path: Path) -> dict[str, Any]:
    with noted_warnings() as notes:
        description = _describe(path)
    return description | ({"warnings": notes} if notes else {})


def _describe(path: Path) -> dict[str, Any]:
    check_exists(path)
    if path.is_dir():
        return _folder(path)
    if path.suffix.lower() == ".toml":
        return _study(path)
    if path.name in _RECORDS:
        return _record(path)
    reader = reader_for(path)
    with reading_with(path, reader):
        return reader.describe(path) or _content(checked_content(reader.from_table({}).read(path)))


def _folder(path: Path) -> dict[str, Any]:
    files = {}
    with reading(path):
        children = sorted(child for child in path.iterdir() if child.is_file())
    # A reader of whole folders describes its files together, as series.
    series_reader = reader_for(path)
    with reading(path):
        series = series_reader.describe(path) or {}
    for child in children:
        if child.suffix.lower() != ".toml" and child.name not in _RECORDS:
            try:
                # A file that offers nothing is the data of a header, which describes it.
                if (reader := reader_for(child)) is series_reader or reader.offers(child) == []:
                    continue
            except InputError:
                continue  # a raw data file beside its header, or none of ours
        try:
            files[child.name] = _describe(child)
        except InputError as error:
            files[child.name] = {"kind": "unreadable", "error": str(error)}
    found = {series.pop("kind"): series} if series else {}
    return {"kind": "folder", **found, "files": files, "other_files": len(children) - len(files)}


def _study(path: Path) -> dict[str, Any]:
    # Imported late, so that looking at one file starts quickly.
    from ..studyfile.parsing import parse_study
    from ..studyfile.reading import read_inputs

    prior, solver, _ = (file := parse_study(path)).method()
    inputs = read_inputs(file)
    return {
        "kind": "study",
        "channels": {
            name: _content(acquisition.data)
            | {"grid": _grid(acquisition.grid), "backend": acquisition.item.table.backend}
            | {"model": [name_of("model", each) for each in acquisition.item.models]}
            for name, acquisition in inputs.channels.items()
        },
        "guides": {name: _content(guide.image) for name, guide in inputs.guides.items()},
        "prior": name_of("prior", prior),
        "solver": name_of("solver", solver),
    }


def _record(path: Path) -> dict[str, Any]:
    from ..studyfile.records import RUN_FORMAT, RUN_VERSION
    from .probing.run import PROBE_FORMAT, PROBE_VERSION

    kind, form, version, own_keys = {
        "run.json": ("result", RUN_FORMAT, RUN_VERSION, ["interrupted", "timings"]),
        "probe.json": ("probe", PROBE_FORMAT, PROBE_VERSION, ["verdict"]),
    }[path.name]
    with reading(path):
        record = read_json(path, form, version)
    keys = ("finished", "study_file", "settings", *own_keys)
    return {"kind": kind, **{key: record.get(key) for key in keys}}


def _content(content: Content) -> dict[str, Any]:
    if isinstance(content, Image):
        values = content.magnitude().array
        finite = values[np.isfinite(values)]
        return {
            "kind": "image",
            "grid": _grid(content.grid),
            "unit": content.unit,
            "range": [float(finite.min()), float(finite.max())] if finite.size else None,
        }
    if isinstance(content, Sinogram):
        geometry, delayeds = content.geometry, content.delayeds
        total = float(content.array.sum(dtype=np.float64))
        return {
            "kind": "sinogram",
            "summary": str(geometry),
            "shape": list(geometry.shape),
            "ring_differences": [
                geometry.segments[0].min_ring_difference,
                geometry.segments[-1].max_ring_difference,
            ],
            "patient_position": geometry.patient_position,
            "sum": total if np.isfinite(total) else None,
            "delayeds": None if delayeds is None else float(delayeds.sum(dtype=float)),
            **{key: value for key, value in content.scan.facts().items() if value},
        }
    return {
        "kind": "k-space",
        "summary": str(content),
        "shape": list(content.samples.shape),
        "noise_samples": 0 if content.noise is None else content.noise.shape[1],
        "grid": _grid(content.grid),
    }


def _grid(grid: Grid) -> dict[str, Any]:
    def rounded(values: Any) -> Any:
        return (np.round(values, 4) + 0.0).tolist()

    return {
        "shape": list(grid.shape),
        "voxel_size_mm": rounded(grid.voxel_size_mm),
        "centre_mm": rounded(grid.centre_mm),
        "directions": rounded(grid.directions),
    }
