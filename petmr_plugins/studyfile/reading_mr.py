"""Reading one MR channel's files: its k-space, and what gives its coil maps."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..acquisition.mr.channel import MrInputs, check_mr_inputs
from ..acquisition.mr.delays import without_delays
from ..acquisition.mr.reference import check_reference
from ..base.arrays import Array, shape_text
from ..base.errors import InputError, located, warn
from ..base.paths import reading
from ..model.data.exam import are_two_patients
from ..model.data.kspace import KSpace
from ..plugins.files import reader_for, reading_with
from ..plugins.formats import Reader
from .files import InputFiles
from .frames import stated_place
from .parsing import Item
from .schema import MrTable


def read_mr(
    item: Item[MrTable],
    files: InputFiles,
    table_shift: Callable[[KSpace, Item[Any]], Array],
    defaults: int,
    sibling: MrInputs | None,
) -> MrInputs:
    """`defaults` is their edition, and `sibling` an echo of the same scan that is read already."""
    table, is_recent = item.table, defaults > 1
    delays: Any = table.gradient_delays or ("auto" if is_recent else "none")
    follows, widens = (
        is_recent if key is None else key for key in (table.follow_phase, table.widen)
    )

    def placed(data: KSpace, part: Item[Any]) -> KSpace:
        return replace(data, grid=stated_place(data.grid.shifted(table_shift(data, part)), table))

    def echo(reader: Reader, key: str) -> tuple[KSpace, str]:
        data = files.read(KSpace, table.data, f"{item.where}.{key}", reader)
        with located(f"{item.where}.gradient_delays"):
            return without_delays(data, delays)

    stored, remarks = echo(item.reader, "data")
    data, first, maps, scan = placed(stored, item), None, None, None
    if sibling:
        first, maps, scan = sibling.first_echo, sibling.coil_maps, sibling.calibration
    else:
        if (contrast := table.coils_from_contrast) is not None:
            first = data
            if contrast != dict(item.reader)["contrast"]:
                reader = item.reader.model_copy(update={"contrast": contrast})
                first = placed(echo(reader, "coils_from_contrast")[0], item)
        if table.coil_maps is not None:
            with located(f"{item.where}.coil_maps"):
                maps = _coil_maps(table.coil_maps, data, files)
        if item.calibration:
            scan = placed(_reference(item, item.calibration, stored, files), item.calibration)
            scan = without_delays(scan, "none" if table.gradient_delays == "none" else "auto")[0]
    with located(item.where):
        check_mr_inputs(data, maps, f"coil_maps ({table.coil_maps})", item.models)
        if first:
            _check_alike(data, first)
            remarks += f" Its coils are those of contrast {table.coils_from_contrast}."
    options = (table.virtual_coils, table.backend, item.models)
    return MrInputs(data, maps, *options, remarks, follows, widens, first, scan)


def _check_alike(echo: KSpace, first: KSpace) -> None:
    if not echo.grid.matches(first.grid) or len(echo.samples) != len(first.samples):
        raise InputError(
            f"this echo has {len(echo.samples)} coils and {echo.grid}, and the first has "
            f"{len(first.samples)} and {first.grid}. Give each a channel of its own, by contrast."
        )


def _reference(item: Item[MrTable], part: Item[Any], data: KSpace, files: InputFiles) -> KSpace:
    path = part.table.data
    scan = files.read(KSpace, path, part.where, part.reader)
    exams = (files.exam(each.table.data, each.where, each.reader) for each in (item, part))
    unset = type(part.reader).model_fields.keys() - part.reader.model_fields_set
    with located(f"{part.where}: {path}"):
        if are_two_patients(*exams):
            raise InputError("names another patient than the data. Use this patient's own.")
        if "centre_mm" in unset and data.grid.centre_mm.round(2).any():
            raise InputError(f"states no position, and the data has {data.grid}. Give centre_mm.")
        moved = np.subtract(data.table_mm, scan.table_mm) if data.table_mm and scan.table_mm else 0
        check_reference(replace(scan, grid=scan.grid.shifted(moved)), data)
        check_mr_inputs(scan, None, "", ())
    return scan


def _coil_maps(path: Path, data: KSpace, files: InputFiles) -> Array:
    files.add(path)
    if path.suffix.lower() == ".cfl":
        return _bart_sets(path, data, files)
    with reading(path):
        try:
            maps = np.load(path, mmap_mode="r", allow_pickle=False).astype(np.complex64)
        except (ValueError, AttributeError):
            raise InputError(
                "is not a whole .npy array of numbers. Save it again, or name a .cfl file."
            ) from None
    return np.asarray(maps[:, None] if maps.ndim == 3 and data.grid.shape[0] == 1 else maps)


def _bart_sets(path: Path, data: KSpace, files: InputFiles) -> Array:
    reader = reader_for(path).model_construct()  # maps need none of its geometry
    with reading_with(path, reader):
        sets = reader.read_coil_maps(path)
        files.add(*reader.companions(path))
        needed = (len(data.samples), *data.grid.shape)
        if sets.shape[1:] != needed:
            is_wide = sets.shape[1:] == (*needed[:3], 2 * needed[3])
            crop = f"If their readout is oversampled, crop it: bart resize -c 0 {needed[3]}."
            raise InputError(
                f"has {shape_text(sets.shape[:0:-1])} in (x, y, z, coil) but the data needs "
                f"{shape_text(needed[::-1])}. {crop if is_wide else 'Estimate them on that grid.'}"
            )
    if sets[2:].any():
        warn(f"{path.name} has {len(sets)} sets of maps, and only two are used.")
    return np.ascontiguousarray(sets[:2] if sets[1:2].any() else sets[0])
