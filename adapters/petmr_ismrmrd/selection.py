"""Choosing the readouts of one image, and those that calibrate its coils."""

from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeInt, field_validator

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .protocol import EPI, Protocol
from .readouts import Readouts
from .spokes import Angles, checked_angles

_NOT_IMAGING = (
    "NOISE_MEASUREMENT",
    "NAVIGATION_DATA",
    "PHASECORR_DATA",
    "HPFEEDBACK_DATA",
    "DUMMYSCAN_DATA",
    "RTFEEDBACK_DATA",
    "PHASE_STABILIZATION_REFERENCE",
    "PHASE_STABILIZATION",
)
_COUNTERS = ("slice", "average", "contrast", "repetition", "phase", "set")


class SelectingReader(petmr.Reader):
    slice: NonNegativeInt | Literal["all"] = "all"
    """One slice, by its counter from 0. By default all are stacked, by position."""
    average: NonNegativeInt | Literal["all"] = "all"
    """One average. By default all are used."""
    contrast: NonNegativeInt | Literal["all"] | None = None
    """The echo or contrast, where there are several."""
    repetition: NonNegativeInt | Literal["all"] | None = None
    """The repetition, where there are several; "all" takes them as averages."""
    phase: NonNegativeInt | Literal["all"] | None = None
    """The cardiac phase, likewise."""
    set: NonNegativeInt | Literal["all"] | None = None
    """The set, such as a flow encoding, likewise."""
    spoke_angles: Angles | None = None
    """For radial data without a trajectory: "golden", "tiny-golden-N", "even-180", "even-360",
    the increment in degrees, or [first angle, increment]."""

    _check_angles = field_validator("spoke_angles", mode="before")(checked_angles)

    def _select(self, table: Readouts, protocol: Protocol) -> tuple[Readouts, Readouts]:
        """The image's readouts, and the calibration lines that are not among them."""
        imaging, reference = _sorted(table, protocol)
        if not len(reference) and protocol.calibration_mode == "interleaved":
            # The frames fill each other's gaps, and together they calibrate.
            reference = imaging
        embedded = imaging[
            imaging.flagged("PARALLEL_CALIBRATION", "PARALLEL_CALIBRATION_AND_IMAGING")
        ]
        is_fallback = not len(reference)
        reference = embedded if is_fallback else reference
        shared = () if protocol.calibration_mode != "interleaved" else ("repetition", "phase")
        for counter in _COUNTERS:
            wanted, values = getattr(self, counter), np.unique(imaging.heads["idx"][counter])
            span = f"{values[0]}" + (f" to {values[-1]}" if len(values) > 1 else "")
            if wanted is None and len(values) > 1:
                raise InputError(
                    f"holds {len(values)} {counter}s ({span}), and a channel is one image. "
                    f"Choose one with the key {counter}, as in {counter} = {values[0]}."
                    + ' In a study, echoes = "all" takes each.'
                    * (counter == "contrast")
                )
            if isinstance(wanted, int):
                if wanted not in values.tolist():
                    raise InputError(f"has no {counter} {wanted}. It has: {span}.")
                imaging = imaging[imaging.heads["idx"][counter] == wanted]
            if len(reference) and counter not in shared and wanted != "all":
                # Calibration lines are often taken once, for all contrasts and repetitions.
                numbers, chosen = reference.heads["idx"][counter], imaging.heads["idx"][counter][0]
                exists = chosen in numbers or counter == "slice"
                reference = reference[numbers == (chosen if exists else numbers.min())]
        if is_fallback and np.isin(reference.rows, imaging.rows).any():
            reference = reference[:0]  # this image has its own
        for part in (imaging, reference):
            if len(np.unique(part.flagged("REVERSE"))) > 1:
                raise InputError(f"has readouts in both directions: it {EPI}")
        return imaging, reference


def _sorted(table: Readouts, protocol: Protocol) -> tuple[Readouts, Readouts]:
    lines = table[~table.flagged(*_NOT_IMAGING)]
    marked = lines.flagged("SURFACECOILCORRECTIONSCAN_DATA")
    # Siemens' converter gives this flag to lines of the image that ask for a gain correction.
    if marked.any() and (protocol.vendor != "siemens" or _is_another_scan(lines, marked)):
        lines = lines[~marked]
    only_calibrates = lines.flagged("PARALLEL_CALIBRATION")
    only_calibrates &= ~lines.flagged("PARALLEL_CALIBRATION_AND_IMAGING")
    elsewhere = lines.heads["encoding_space_ref"] > 0
    if (elsewhere & ~only_calibrates).any():
        raise InputError(
            "has images in several encoding spaces, which is not supported. Save the first alone."
        )
    if only_calibrates.all():
        raise InputError(
            "holds no imaging readouts. Check that it is not a noise or adjustment scan."
        )
    # Embedded lines belong to the image. A separate scan has another contrast, and would spoil it.
    is_separate = protocol.calibration_mode in ("separate", "external") or bool(elsewhere.any())
    if only_calibrates.any() and not is_separate and protocol.calibration_mode != "embedded":
        is_separate = _is_another_scan(lines, only_calibrates)
    apart = only_calibrates & is_separate
    return lines[~apart], lines[apart]


def _is_another_scan(lines: Readouts, marked: Array) -> bool:
    repeated = _places(lines[marked]) & _places(lines[~marked])
    return bool(repeated or np.ptp(lines.heads["number_of_samples"]))


def _places(lines: Readouts) -> set[tuple[int, ...]]:
    """Two readouts share a place if they measure the same line of one image."""
    return set(
        lines.heads["idx"][["kspace_encode_step_1", "kspace_encode_step_2", *_COUNTERS]].tolist()
    )


def choices(table: Readouts, protocol: Protocol) -> dict[str, Any] | None:
    """For ``petmr info``: what there is to choose from; None if the file holds one image."""
    imaging, _ = _sorted(table, protocol)
    counters = {name: np.unique(imaging.heads["idx"][name]).tolist() for name in _COUNTERS}
    if all(len(counters[name]) == 1 for name in _COUNTERS[2:]):
        return None
    return {
        "kind": "raw data",
        "readouts": len(imaging),
        "coils": int(imaging.heads["active_channels"][0]),
        "matrix": protocol.recon.shape.tolist(),
        **{name: values for name, values in counters.items() if len(values) > 1},
        "note": "It holds several images. A study file chooses one by these counters.",
    }
