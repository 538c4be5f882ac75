"""The acquisitions of a file, read in bulk and sorted into imaging data and noise."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from petmr_plugins import Array, InputError

_NOT_IMAGING = (
    "NOISE_MEASUREMENT",
    "NAVIGATION_DATA",
    "PHASECORR_DATA",
    "HPFEEDBACK_DATA",
    "DUMMYSCAN_DATA",
    "RTFEEDBACK_DATA",
    "SURFACECOILCORRECTIONSCAN_DATA",
    "PHASE_STABILIZATION_REFERENCE",
    "PHASE_STABILIZATION",
)
_ALIKE = (
    "number_of_samples",
    "active_channels",
    "discard_pre",
    "discard_post",
    "trajectory_dimensions",
)


@dataclass(frozen=True)
class Readouts:
    heads: Array
    """(readout,): the acquisition headers."""
    samples: Array
    """(coil, readout, sample), without the samples that the headers say to discard."""
    trajectory: Array
    """(readout, sample, column), as stored; Cartesian data has no columns."""
    noise: Array | None
    """(coil, sample), scaled to the bandwidth of the readouts."""


def read_file(path: Path, group: str) -> tuple[bytes, Array]:
    """The XML header and the table of acquisitions.

    h5py is used directly: ``ismrmrd.Dataset`` opens for writing, and reads one row at a time.
    """
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if f"{group}/xml" not in file or f"{group}/data" not in file:
            raise InputError(
                f"has no ISMRMRD header and acquisitions under '{group}'; it holds: "
                f"{', '.join(file) or 'nothing'}. Set group, or convert the data to ISMRMRD."
            )
        xml, table = file[f"{group}/xml"][0], file[f"{group}/data"][:]
    if not {"head", "traj", "data"} <= set(table.dtype.names or ()):
        raise InputError(f"'{group}/data' is not a table of acquisitions. Convert the data again.")
    return xml, table


def sort_readouts(table: Array) -> Readouts:
    imaging = table[~_flagged(table, *_NOT_IMAGING)]
    if imaging["head"]["encoding_space_ref"].any():
        raise InputError(
            "has several encoding spaces, which is not supported. Save the first alone."
        )
    if len(imaging) == 0:
        raise InputError(
            "holds no imaging readouts. Check that it is not a noise or adjustment scan."
        )
    if _flagged(imaging, "REVERSE").any():
        raise InputError("has reversed readouts, as in EPI, which is not supported.")
    heads = imaging["head"]
    for counter in ("slice", "contrast", "phase", "repetition", "set"):
        if (count := len(np.unique(heads["idx"][counter]))) > 1:
            raise InputError(
                f"holds {count} {counter}s, and a channel is one 2D slice or one 3D volume. "
                "Save each in a file of its own."
            )
    for key in _ALIKE:
        if len(np.unique(heads[key])) > 1:
            raise InputError(f"its readouts differ in {key}, which is not supported.")
    length, coils, front, back, columns = (int(heads[key][0]) for key in _ALIKE)
    if coils == 0 or front + back >= length:
        raise InputError("its readouts hold no samples. Convert the data again.")
    kept = slice(front, length - back)
    samples = _stacked(imaging["data"], (coils, length, 2)).view(np.complex64)[..., kept, 0]
    trajectory = _stacked(imaging["traj"], (length, columns))[:, kept]
    noise = _noise(table[_flagged(table, "NOISE_MEASUREMENT")], coils, heads["sample_time_us"][0])
    return Readouts(heads, samples.swapaxes(0, 1), trajectory.astype(np.float64), noise)


def _flagged(table: Array, *names: str) -> Array:
    import ismrmrd

    mask = sum(1 << (getattr(ismrmrd, f"ACQ_IS_{name}") - 1) for name in names)
    return table["head"]["flags"] & np.uint64(mask) != 0


def _stacked(rows: Array, shape: tuple[int, ...]) -> Array:
    if any(row.size != np.prod(shape) for row in rows):
        raise InputError("a readout is not as long as its header says. Convert the data again.")
    return np.concatenate(rows).astype(np.float32, copy=False).reshape(len(rows), *shape)


def _noise(scans: Array, coils: int, dwell_us: float) -> Array | None:
    parts = []
    for index, head in enumerate(scans["head"]):
        if head["active_channels"] != coils:
            raise InputError(
                f"its noise scan has {head['active_channels']} coils but its readouts have "
                f"{coils}. Convert it again with the matching noise scan."
            )
        pairs = _stacked(scans["data"][index : index + 1], (coils, head["number_of_samples"], 2))
        # Noise power is proportional to bandwidth, the inverse of the dwell time.
        known = dwell_us > 0 and head["sample_time_us"] > 0
        scale = np.sqrt(head["sample_time_us"] / dwell_us) if known else 1
        parts.append(pairs.view(np.complex64)[0, ..., 0] * scale)
    return np.concatenate(parts, axis=1) if parts else None
