"""A table of readouts, each with an ISMRMRD acquisition header."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from petmr_plugins import Array, InputError

_ALIKE = ("number_of_samples", "active_channels", "discard_pre", "discard_post")


def flag(*names: str) -> np.uint64:
    import ismrmrd

    return np.uint64(sum(1 << (getattr(ismrmrd, f"ACQ_IS_{name}") - 1) for name in names))


def blank_heads(count: int) -> Array:
    from ismrmrd.hdf5 import acquisition_header_dtype

    return np.zeros(count, acquisition_header_dtype)


@dataclass(frozen=True)
class Readouts:
    heads: Array
    rows: Array
    """Each one's number in the file."""
    fetch: Callable[[int], Array]
    """A row's samples (coil, sample) as flat float32 pairs."""
    fetch_trajectory: Callable[[int], Array] | None = None

    def __len__(self) -> int:
        return len(self.heads)

    def __getitem__(self, chosen: Array | slice) -> "Readouts":
        return replace(self, heads=self.heads[chosen], rows=self.rows[chosen])

    def flagged(self, *names: str) -> Array:
        return self.heads["flags"] & flag(*names) != 0

    def common(self, key: str) -> int:
        if np.ptp(self.heads[key]):
            raise InputError(f"its readouts differ in {key}, which is not supported.")
        return int(self.heads[key][0])

    def samples(self) -> list[Array]:
        """(coil, sample) of each, without those to discard, and turned round if reversed."""
        length, coils, front, back = map(self.common, _ALIKE)
        if coils == 0 or front + back >= length:
            raise InputError("its readouts hold no samples. Convert the data again.")
        step = -1 if self.flagged("REVERSE").any() else 1
        return [
            _shaped(self.fetch(row), (coils, 2 * length)).view(np.complex64)[
                :, front : length - back
            ][:, ::step]
            for row in self.rows.tolist()
        ]

    def trajectory(self) -> Array:
        """(readout, sample, column), as stored, for the same samples."""
        length, _, front, back = map(self.common, _ALIKE)
        columns = self.common("trajectory_dimensions")
        if self.fetch_trajectory is None or columns < 2:
            raise InputError(
                "is not Cartesian but stores no trajectory. Add the trajectory to its readouts."
            )
        rows = [
            _shaped(self.fetch_trajectory(row), (length, columns)) for row in self.rows.tolist()
        ]
        step = -1 if self.flagged("REVERSE").any() else 1
        return np.array(rows, np.float64)[:, front : length - back][:, ::step]

    def as_noise(self, imaging: "Readouts", bandwidth: float) -> Array | None:
        """These scans as (coil, sample), scaled to the noise in the passband of `imaging`. The
        receiver's filter passes the share `bandwidth` of the power that white noise would have."""
        if len(self) and not 0.1 < bandwidth < 10:
            raise InputError(
                f"its relativeReceiverNoiseBandwidth is {bandwidth:g}, and should be near 1. "
                "Correct its header."
            )
        coils, dwell_us = imaging.common("active_channels"), imaging.heads["sample_time_us"][0]
        parts = []
        for index, head in enumerate(self.heads):
            if head["active_channels"] != coils:
                raise InputError(
                    f"its noise scan has {head['active_channels']} coils but its readouts have "
                    f"{coils}. Convert it again with the matching noise scan."
                )
            # Noise power is proportional to bandwidth, the inverse of the dwell time.
            known = dwell_us > 0 and head["sample_time_us"] > 0
            scale = np.sqrt(head["sample_time_us"] / dwell_us) if known else 1
            parts.append(self[index : index + 1].samples()[0] * (scale / bandwidth**0.5))
        return np.concatenate(parts, axis=1) if parts else None


def energies(rows: Iterable[Array]) -> Array:
    return np.array([np.vdot(row, row).real for row in rows])


def _shaped(values: Array, shape: tuple[int, int]) -> Array:
    if values.size != shape[0] * shape[1]:
        raise InputError("a readout is not as long as its header says. Convert the data again.")
    return values.astype(np.float32, copy=False).reshape(shape)
