"""An image in Bq/mL beside the activity that was injected: its share of that, and SUV."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...maths.image import Image
from .exam import Exam
from .scan import DecayReference, PetScan

SUV_UNIT = "g/mL"
_MOST_SHARE = 1.1


@dataclass(frozen=True)
class Dose:
    """Of one PET channel, whose image is corrected for decay to `decay_to`."""

    exam: Exam
    scan: PetScan
    decay_to: DecayReference

    def lacks(self, *, weight: bool) -> list[str]:
        """The keys of a study file that would supply what is not known."""
        uptake_s = self.scan.uptake_s
        if uptake_s is not None and self.scan._is_too_long(uptake_s + self.scan.start_s):
            uptake_s = None  # that of an earlier exam, left in the header
        needed: dict[str, Any] = {
            "injected_mbq": self.exam.injected_bq,
            "uptake_s": uptake_s,
            "half_life_s": self.scan.half_life_s,
            **({"weight_kg": self.exam.weight_kg} if weight else {}),
        }
        return [key for key, value in needed.items() if value is None]

    @property
    def remaining_bq(self) -> float:
        """What is left of the injection, at the moment that the image shows."""
        assert self.exam.injected_bq is not None
        times = (self.scan._counting_time_s(each) for each in ("injection", self.decay_to))
        return self.exam.injected_bq * next(times) / next(times)


def check_suv(dose: Dose | None, *, is_calibrated: bool) -> Dose:
    if dose is None:
        raise InputError("SUV needs a PET channel from a study file, which gives the dose.")
    if not is_calibrated:
        raise InputError("SUV needs an image in Bq/mL. Set calibration_factor.")
    if keys := dose.lacks(weight=True):
        raise InputError(f"SUV needs what no header states. Set {' and '.join(keys)}.")
    return dose


def as_suv(image: Image, dose: Dose | None) -> Image:
    """By body weight."""
    dose = check_suv(dose, is_calibrated=image.unit == "Bq/mL")
    assert dose.exam.weight_kg is not None
    factor = np.float32(1000 * dose.exam.weight_kg / dose.remaining_bq)
    return Image(image.array * factor, image.grid, SUV_UNIT, modality="pet")


def total_activity(image: Image, dose: Dose | None) -> dict[str, float] | None:
    if image.unit != "Bq/mL":
        return None
    total_bq = image.array.sum(dtype=float) * abs(np.linalg.det(image.grid.affine)) / 1000
    found = {"total_mbq": float(total_bq / 1e6)}
    if dose and not dose.lacks(weight=False):
        found["share_of_injected"] = float(total_bq / dose.remaining_bq)
    return found


def activity_text(activity: Mapping[str, float]) -> str:
    share = activity.get("share_of_injected")
    of_dose = "" if share is None else f", or {share:.1%} of what is left of the injection"
    return f"{activity['total_mbq']:.3g} MBq{of_dose}"


def excess_notes(channels: Mapping[str, Any]) -> list[str]:
    """For the channels of a record whose image holds more than the patient can."""
    return [
        f"{name} holds {activity_text(activity)}, which cannot be. Check calibration_factor, "
        "injected_mbq and uptake_s."
        for name, channel in channels.items()
        if (activity := channel["activity"] or {}).get("share_of_injected", 0) > _MOST_SHARE
    ]
