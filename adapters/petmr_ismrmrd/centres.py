"""Where k = 0 lies: what the headers state, checked against the peak of the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .protocol import UNDESCRIBED, Protocol
from .readouts import Readouts, energies

_LINES = (("partition", "kspace_encode_step_2", 6), ("line", "kspace_encode_step_1", 5))
_STRONGEST = 16


@dataclass(frozen=True)
class _Axis:
    noun: str
    numbers: Array
    energy: Array
    """Of each of `numbers`, which may repeat."""
    size: int
    """The steps that the matrix has room for."""

    @property
    def peak(self) -> int:
        return int(self.numbers[self.energy.argmax()])

    def is_near_peak(self, centre: int) -> bool:
        """The object's phase and the gradients' delays move the peak a little."""
        return abs(centre - self.peak) <= 1 + self.size // 32

    def contradicts(self, centre: int) -> bool:
        distances = np.abs(self.numbers - centre)
        there = self.energy[distances == distances.min()].max()
        return not self.is_near_peak(centre) and bool(there < self.energy.max() / 4)

    def fits(self, centre: int) -> bool:
        return bool(2 * np.abs(self.numbers - centre).max() <= self.size)

    def settled(self, stated: int, name: str, *, must_fit: bool) -> int:
        """A shift in k-space changes no magnitude, but coil maps are estimated at its centre."""
        is_possible = not must_fit or self.fits(stated)
        if is_possible and not self.contradicts(stated):
            return stated
        low, high = int(self.numbers.min()), int(self.numbers.max())
        centre = min(max(self.peak, high - (self.size - 1) // 2), low + self.size // 2)
        if self.fits(centre) and self.is_near_peak(centre):
            outcome = f"{self.noun.capitalize()} {centre} is taken as the centre"
        elif is_possible:
            centre, outcome = stated, "The header's is kept, as the matrix has no room for a shift"
        else:
            raise InputError(
                f"has {self.noun}s {low} to {high}, strongest at {self.peak}, which do not fit its "
                f"matrix of {self.size}. {UNDESCRIBED}"
            )
        petmr.warn(
            f"{name} states the centre of k-space at {self.noun} {stated}, but its data peaks at "
            f"{self.noun} {self.peak}. {outcome}. Check the image."
        )
        return centre


def line_numbers(readouts: Readouts) -> Array:
    """(readout, 2): the partition and phase-encoding counters."""
    return np.stack([readouts.heads["idx"][key].astype(int) for _, key, _ in _LINES], axis=1)


def line_steps(
    readouts: Readouts, energy: Array, sizes: Sequence[int], protocol: Protocol, name: str
) -> Array:
    """(readout, axis): the steps from k = 0 in partitions and, given a second size, in lines."""
    steps = line_numbers(readouts)[:, : len(sizes)]
    for index, size in enumerate(sizes):
        noun, _, slot = _LINES[index]
        axis, centre = _Axis(noun, steps[:, index], energy, size), protocol.centre_lines[index]
        if protocol.vendor == "siemens":
            # The converter's header only guesses. It keeps the scanner's own value here.
            own = readouts[~readouts.flagged("PARALLEL_CALIBRATION")].heads["idx"]["user"][:, slot]
            if len(np.unique(own)) == 1 and 0 < own[0] <= axis.numbers.max():
                centre = int(own[0])
        if not (protocol.is_ours and axis.fits(centre)):
            centre = axis.settled(centre, name, must_fit=True)
        steps[:, index] -= centre
    return steps


def sample_steps(
    readouts: Readouts, rows: list[Array], energy: Array, size: int, protocol: Protocol, name: str
) -> Array:
    """The steps from k = 0 of the samples in `rows`, which are already turned round if reversed."""
    total, stated = readouts.common("number_of_samples"), readouts.common("center_sample")
    is_reversed, length = readouts.flagged("REVERSE").any(), rows[0].shape[1]
    numbers = np.arange(length) + readouts.common("discard_post" if is_reversed else "discard_pre")
    strongest = np.concatenate([rows[index] for index in np.argsort(energy)[-_STRONGEST:]])
    axis = _Axis("sample", numbers, energies(strongest.T), max(size, length))
    centre = stated or total // 2
    if is_reversed and stated:
        # center_sample counts the samples as stored; on Siemens' reversed lines, from 1.
        centre = total - 1 - stated + (protocol.vendor == "siemens")
        if abs(centre - numbers[length // 2]) <= 1:  # a symmetric echo, however it is counted
            centre = int(numbers[length // 2])
        elif axis.contradicts(centre) and axis.is_near_peak(stated):  # counted after turning
            centre = stated
    if not protocol.is_ours:
        centre = axis.settled(centre, name, must_fit=False)
    if not numbers[0] <= centre <= numbers[-1]:
        raise InputError("its readouts miss the centre of k-space. Correct their center_sample.")
    return numbers - centre
