"""STIR projection data."""

import math
from itertools import accumulate, product
from pathlib import Path
from typing import Any

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .binning import plane_ranges
from .header import Header, plain, write_files
from .scans import (
    BED,
    bed_offset,
    bed_sign,
    lists_arc_correction,
    note_corrections,
    scan_keys,
)
from .summing import Pieces

_BY_VIEW = ("tangential coordinate", "axial coordinate", "view", "segment")
_BY_PLANE = ("tangential coordinate", "view", "axial coordinate", "segment")
_SHAPE_KEY = "Scanner geometry (BlocksOnCylindrical/Cylindrical/Generic)"
_COUNT_KEYS = {
    "rings": "Number of rings",
    "detectors_per_ring": "Number of detectors per ring",
}
_LENGTH_KEYS = {  # with the millimetres in one of the header's units
    "inner_radius_mm": ("Inner ring diameter (cm)", 5.0),
    "interaction_depth_mm": ("Average depth of interaction (cm)", 10.0),
    "ring_spacing_mm": ("Distance between rings (cm)", 10.0),
    "bin_size_mm": ("Default bin size (cm)", 10.0),
}
_MAX_BINS_KEY = "Maximum number of non-arc-corrected bins"
_VIEW_OFFSET_KEY = "View offset (degrees)"
_TOF_MASHING_KEY = "TOF mashing factor"
_KEYS_FOR_STIR = (
    "Energy resolution",
    "Reference energy (in keV)",
    "Maximum number of (unmashed) TOF time bins",
    "Size of unmashed TOF time bins (ps)",
    "TOF timing resolution (ps)",
    "Number of detector layers",
    *(
        key.format(direction)
        for direction in ("axial", "transaxial")
        for key in (
            "Number of blocks per bucket in {} direction",
            "Number of crystals per block in {} direction",
            "Number of crystals per singles unit in {} direction",
            "Distance between crystals in {} direction (cm)",
            "Distance between blocks in {} direction (cm)",
        )
    ),
)
_SHAPES = {"Cylindrical": True, "BlocksOnCylindrical": False}
_ARC_BIN_KEY = "effective central bin size (cm)"


def read_geometry(
    header: Header,
    position: petmr.PatientPosition | None,
    offset_mm: tuple[float, float, float] | None,
) -> petmr.SinogramGeometry:
    """Without an `offset_mm`, the bed gives it."""
    bins = header.count("matrix size [1]")
    views = header.count("matrix size [3]" if _is_by_view(header) else "matrix size [2]")
    is_arc_corrected = _is_arc_corrected(header)
    scanner = _scanner(header, bins, is_arc_corrected=is_arc_corrected)
    arc_bin_mm = None
    if is_arc_corrected:
        arc_bin_mm = 10 * (header.positive(_ARC_BIN_KEY) or scanner.bin_size_mm / 10)
    position = header.patient_position(position)
    segments = tuple(sorted(_stored_segments(header)))
    has_tof = header.count("number of dimensions") == 5 and header.count("matrix size [5]") > 1
    return petmr.SinogramGeometry(
        scanner,
        segments,
        views,
        bins,
        arc_bin_mm,
        position,
        offset_mm or bed_offset(header, scanner, position),
        tof_bins=header.count("matrix size [5]") if has_tof else 1,
        tof_mashing=header.count(_TOF_MASHING_KEY, 1) if has_tof else 1,
    )


def stored_pieces(header: Header, geometry: petmr.SinogramGeometry, frame: int) -> Pieces:
    views, bins, planes = geometry.shape[:3]
    read, is_by_view = header.value_reader(math.prod(geometry.shape), frame), _is_by_view(header)
    timings, segments = _stored_tof_bins(header, geometry), _stored_segments(header)
    starts = dict(zip(segments, accumulate((s.planes for s in segments), initial=0), strict=False))

    def piece(segment: petmr.Segment, timing: int) -> Array:
        first_plane = timings.index(timing) * planes + starts[segment]
        values = read(first_plane * views * bins, segment.planes * views * bins)
        if is_by_view:
            return values.reshape(views, -1, bins).swapaxes(0, 1)
        return values.reshape(-1, views, bins)

    return piece


def note_calibration(header: Header) -> None:
    if (factor := header.positive("calibration factor")) not in (None, 1):
        petmr.warn(
            f"the calibration factor of {factor:g} in {header.path.name} is not used, for it "
            "belongs to STIR's own norm and voxels. For Bq/mL, set calibration_factor."
        )


def _stored_tof_bins(header: Header, geometry: petmr.SinogramGeometry) -> list[int]:
    ascending = list(range(geometry.tof_bins))
    if geometry.tof_bins == 1 or "TOF bin order" not in header:
        return ascending
    order = [number + geometry.tof_bins // 2 for number in header.integers("TOF bin order")]
    if sorted(order) != ascending:
        raise InputError(f"'TOF bin order' must list each of the {geometry.tof_bins} bins once.")
    return order


def write_sinogram(sinogram: petmr.Sinogram, path: Path) -> None:
    geometry, scanner = sinogram.geometry, sinogram.geometry.scanner
    lows, highs, planes = (
        "{" + ",".join(map(str, column)) + "}" for column in zip(*geometry.segments, strict=True)
    )
    arc_bin_mm = geometry.arc_corrected_bin_mm
    keys: dict[str, object] = {
        "originating system": scanner.name,
        "applied corrections": "{arc correction}" if arc_bin_mm else "{None}",
        "number of dimensions": 4,
    }
    if geometry.tof_bins > 1:
        keys["number of dimensions"] = 5
        keys["matrix axis label [5]"] = "timing positions"
        keys["!matrix size [5]"] = geometry.tof_bins
        keys[_TOF_MASHING_KEY] = geometry.tof_mashing
    resolution = {"Energy resolution": scanner.energy_resolution, "Reference energy (in keV)": 511}
    sizes = (geometry.bins, planes, geometry.views, len(geometry.segments))
    for axis in (4, 3, 2, 1):
        keys[f"matrix axis label [{axis}]"] = _BY_VIEW[axis - 1]
        keys[f"!matrix size [{axis}]"] = sizes[axis - 1]
    keys |= {
        "minimum ring difference per segment": lows,
        "maximum ring difference per segment": highs,
        "Scanner parameters": "",
        "Scanner type": scanner.name,
        **{key: getattr(scanner, field) for field, key in _COUNT_KEYS.items()},
        **{key: f"{getattr(scanner, f) / mm:.9g}" for f, (key, mm) in _LENGTH_KEYS.items()},
        _VIEW_OFFSET_KEY: f"{scanner.view_offset_degrees:.9g}",
        _MAX_BINS_KEY: scanner.max_bins,
        "Default number of arc-corrected bins": geometry.bins if arc_bin_mm else scanner.max_bins,
        **(resolution if scanner.energy_resolution else {}),
        **dict(scanner.header_lines),
        _SHAPE_KEY: "Cylindrical" if scanner.is_cylindrical else "BlocksOnCylindrical",
        "End scanner parameters": "",
    }
    if arc_bin_mm:
        keys[_ARC_BIN_KEY] = f"{arc_bin_mm / 10:.9g}"
    if bed_mm := bed_sign(scanner, geometry.patient_position) * geometry.offset_mm[2]:
        keys[BED] = f"{bed_mm:.9g}"
    array = sinogram.array.reshape(*geometry.shape[:3], geometry.tof_bins)
    places = product(range(geometry.tof_bins), plane_ranges(geometry).values())
    blocks = (array[:, :, planes, tof_bin].transpose(0, 2, 1) for tof_bin, planes in places)
    write_files(path, "Emission", geometry.patient_position, keys, blocks, scan_keys(sinogram.scan))


def _is_by_view(header: Header) -> bool:
    dimensions = header.count("number of dimensions")
    if dimensions not in (4, 5):
        raise InputError(
            f"has {dimensions} dimensions, where a STIR sinogram has 4, or 5 with time of flight. "
            "Convert it with STIR."
        )
    labels = [header.text(f"matrix axis label [{axis}]") for axis in (1, 2, 3, 4)]
    for order in (_BY_VIEW, _BY_PLANE):
        if list(map(plain, labels)) == list(map(plain, order)):
            return order is _BY_VIEW
    raise InputError(
        f"has the axes {', '.join(labels)}. They must be {', '.join(_BY_VIEW)}, or the same with "
        "the middle two swapped."
    )


def _stored_segments(header: Header) -> list[petmr.Segment]:
    keys = (
        "minimum ring difference per segment",
        "maximum ring difference per segment",
        "matrix size [2]" if _is_by_view(header) else "matrix size [3]",
    )
    count = header.count("matrix size [4]")
    for key in keys:
        if (given := len(header.integers(key))) != count:
            raise InputError(f"'{key}' has {given} values for {count} segments. Give one for each.")
    return [petmr.Segment(*row) for row in zip(*map(header.integers, keys), strict=True)]


def _is_arc_corrected(header: Header) -> bool:
    note_corrections(header)
    if not _is_cylindrical(header):  # STIR has no arc-corrected blocks, whatever the header says
        return False
    if "applied corrections" not in header:
        petmr.warn(
            f"{header.data_path.name} is taken to be arc-corrected, as STIR would, because its "
            "header lists no corrections. If it is not, add 'applied corrections := {None}'."
        )
        return True
    return lists_arc_correction(header)


def _is_cylindrical(header: Header) -> bool:
    if plain(header.text(_SHAPE_KEY, "")) == "generic":
        raise InputError(
            "places its crystals by a map (generic geometry), and only cylinders and blocks on a "
            "cylinder are read. Have STIR's lm_to_projdata fill a template of one of those."
        )
    return header.choice(_SHAPE_KEY, _SHAPES, "Cylindrical")


def _scanner(header: Header, bins: int, *, is_arc_corrected: bool) -> petmr.Scanner:
    """The header's own dimensions, and the scanner table's where it leaves them unset."""
    name = header.text("originating system", header.text("Scanner type", "unknown"))
    sizes: dict[str, Any] = {
        field: header.count(key) for field, key in _COUNT_KEYS.items() if header.positive(key)
    }
    for field, (key, mm) in _LENGTH_KEYS.items():
        is_depth = field == "interaction_depth_mm"
        if header.positive(key) or (is_depth and header.number(key, -1.0) == 0):
            sizes[field] = round(header.number(key) * mm, 9)  # so that it equals the table's
    keys = _COUNT_KEYS | {field: key for field, (key, _) in _LENGTH_KEYS.items()}
    try:
        known = petmr.find_scanner(name)
    except InputError:
        known = None
    for field in (field for field in keys if field not in sizes):
        if known:
            sizes[field] = getattr(known, field)
        elif field == "bin_size_mm" and not is_arc_corrected:  # it then only sizes the voxels
            radius_mm = sizes["inner_radius_mm"] + sizes["interaction_depth_mm"]
            sizes[field] = math.pi * radius_mm / sizes["detectors_per_ring"]
        elif field == "bin_size_mm" and (arc_bin_cm := header.positive(_ARC_BIN_KEY)):
            sizes[field] = 10 * arc_bin_cm
        else:
            raise InputError(
                f"names the scanner '{name}', which is not in the table (see petmr plugins), "
                f"and has no '{keys[field]}'. Add that line, or a plugin that describes the "
                "scanner."
            )
    if known and known.view_offset_degrees and _VIEW_OFFSET_KEY not in header:
        petmr.warn(
            f"the header of {header.data_path.name} has no '{_VIEW_OFFSET_KEY}': 0 is used, as "
            f"STIR would. The {known.name} has {known.view_offset_degrees:.4g}; add that line if "
            "the image comes out rotated."
        )
    max_bins = int(header.positive(_MAX_BINS_KEY) or (known.max_bins if known else bins))
    resolution = header.number("Energy resolution", 0.0)  # STIR writes 0 or −1 for "unknown"
    usual_resolution = known.energy_resolution if known else None
    return petmr.Scanner(
        name=known.name if known else name,
        max_bins=max_bins,
        view_offset_degrees=header.number(_VIEW_OFFSET_KEY, 0.0),
        aliases=known.aliases if known else (),
        is_cylindrical=_is_cylindrical(header),
        header_lines=tuple((key, header.text(key)) for key in _KEYS_FOR_STIR if key in header),
        energy_resolution=resolution if 0 < resolution < 1 else usual_resolution,
        **sizes,
    )
