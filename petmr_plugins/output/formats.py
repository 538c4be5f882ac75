"""From the name of a format to its export."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..maths.image import Image
from ..plugins.registry import registry
from .bids.dataset import BidsExport, BidsOptions
from .exporting import Export, WriterExport

_BIDS = "bids"


def export_for(format: str, options: Mapping[str, Any] | None) -> Export | None:
    """None for NIfTI, which is always written."""
    options = options or {}
    if format.lower() == _BIDS:
        return _bids(options)
    if format.lower() == "nifti":
        if options:
            other = _BIDS if options.keys() <= BidsOptions.model_fields.keys() else "dicom"
            raise InputError(
                f"{', '.join(options)} is for another format than NIfTI. Ask for {other}."
            )
        return None
    entry = registry().entry("writer", format)
    if Image not in entry.load().writes:
        raise InputError(f"format '{format}' cannot hold images. Choose another.")
    return WriterExport(entry.name, entry.load().from_table(options))


def earlier_exports(folder: Path, channels: Collection[str]) -> list[Path]:
    """The files of those channels, in whichever format."""
    exports = [
        WriterExport(entry.name, writer())
        for entry, writer in registry().classes("writer")
        if (folder / entry.name).is_dir()
    ]
    return [path for each in (*exports, _bids({})) for path in each.earlier_files(folder, channels)]


def _bids(options: Mapping[str, Any]) -> Export:
    return BidsExport(_BIDS, BidsOptions.from_table(options).subject)
