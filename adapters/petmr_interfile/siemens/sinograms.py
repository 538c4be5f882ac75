"""Sinograms as the scanner and Siemens' tools store them: (plane, view, bin)."""

from dataclasses import replace

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from ..binning import Binning
from ..header import Header, plain
from ..scans import lists_arc_correction, note_corrections
from ..summing import reciprocal
from .layout import stored_geometry

_PLANES_AT_ONCE = 16
_DELAYED = ("randoms", "delayeds", "delayed")
_UNTREATED = {
    "scan data type description [1]": "prompts",
    "%method of random correction": "none",
    "method of scatter correction": "none",
    "method of attenuation correction": "none",
    "%decay correction": "none",
    "decay correction factor": "1",
    "%GIM loss fraction": "1",
    "%PDR loss fraction": "1",
}


def sinogram_geometry(header: Header) -> petmr.SinogramGeometry:
    if header.count("number of dimensions") != 3:
        raise InputError("is not a sinogram of bins, views and planes. Export it as one.")
    bins, views, planes = (header.count(f"matrix size [{axis}]") for axis in (1, 2, 3))
    geometry = stored_geometry(header, views, bins)
    if planes != geometry.shape[2]:
        raise InputError(
            f"has {planes} planes, but its axial compression and ring difference give "
            f"{geometry.shape[2]}. Correct the header."
        )
    if lists_arc_correction(header):
        return replace(geometry, arc_corrected_bin_mm=header.number("scale factor (mm/pixel) [1]"))
    return geometry


def is_compressed(header: Header) -> bool:
    return plain(header.text("%compression", "off")) == "on"


def check_uncompressed(header: Header) -> None:
    if is_compressed(header):
        raise InputError(
            "its data is compressed by Siemens' own method, which is not public. Export the scan's "
            "list mode, or decompress it with intfcompr from Siemens' e7tools."
        )


def read_counts(header: Header, binning: Binning) -> tuple[Array, Array | None]:
    """The first data set, and the delayeds if they follow."""
    check_uncompressed(header)
    kind = plain(header.text("PET data type"))
    if kind not in ("emission", "normalization"):
        raise InputError(
            f"holds '{header.text('PET data type')}' data. Name emission data or a norm."
        )
    if kind == "emission":
        note_corrections(header)
        header.note_unused(_UNTREATED, "The data is taken for all the prompts, uncorrected.")
    first = _summed(header, 1, binning, invert=kind == "normalization")
    for index in range(2, header.count("number of scan data types", 1) + 1):
        if plain(header.text(f"scan data type description [{index}]")) in _DELAYED:
            return first, _summed(header, index, binning, invert=False)
    return first, None


def _summed(header: Header, data_set: int, binning: Binning, *, invert: bool) -> Array:
    """Siemens' norm sinograms are correction factors: `invert` makes them efficiencies."""
    stored, (_, bins, planes) = binning.stored, binning.geometry.shape
    values = header.map_values((stored.shape[2], stored.views, stored.bins), data_set)
    result = np.empty(binning.geometry.shape, np.float32)
    for start in range(0, planes, _PLANES_AT_ONCE):  # in blocks, a transpose stays in cache
        block = np.zeros((min(_PLANES_AT_ONCE, planes - start), stored.views, bins), np.float32)
        for row, total in enumerate(block):
            for plane in np.flatnonzero(binning.planes == start + row):
                part = values[plane, :, binning.kept_bins].astype(np.float32)
                total += reciprocal(part) if invert else part
        result[..., start : start + len(block)] = binning.mashed(block).transpose(1, 2, 0)
    return result
