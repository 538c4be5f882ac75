"""When and what a PET scan counted, and the unit of its image."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from ...base.errors import InputError

DecayReference: TypeAlias = Literal["scan start", "injection", "none"]

_MOST_HALF_LIVES = 30


@dataclass(frozen=True, kw_only=True)
class PetScan:
    """None stands for what is not known."""

    duration_s: float | None = None
    """How long the sinogram counted."""
    start_s: float = 0.0
    """When it began to, after the start of the scan."""
    uptake_s: float | None = None
    """From the injection to the start of the scan."""
    half_life_s: float | None = None
    branching_fraction: float | None = None
    """The share of decays that give a positron."""
    energy_window_kev: tuple[float, float] | None = None
    keeps_counts: bool = field(default=False, compare=False, repr=False)
    """Whether the image stays in counts/mm, as STIR's does, until a calibration factor or a decay
    correction is asked for."""

    def __post_init__(self) -> None:
        for name in ("duration_s", "half_life_s", "branching_fraction"):
            value = getattr(self, name)
            if value is not None and not 0 < value <= (1e18 if name.endswith("_s") else 1):
                raise InputError(f"the scan has {name} = {value:g}, which cannot be. Correct it.")

    def facts(self) -> dict[str, Any]:
        """Its times, tracer and window, by the keys that a study file has for them."""
        return {key: value for key, value in asdict(self).items() if key != "keeps_counts"}

    def _is_too_long(self, delay_s: float) -> bool:
        """For a decay to be corrected over it."""
        return self.half_life_s is not None and abs(delay_s) > _MOST_HALF_LIVES * self.half_life_s

    def _counting_time_s(self, decay_to: DecayReference) -> float:
        """∫ exp(−λ (t − reference)) dt over the frame: the counts from a unit rate."""
        if self.duration_s is None:
            raise InputError("the duration of the scan is not known. Set duration_s.")
        if decay_to == "none":
            return self.duration_s
        if self.half_life_s is None:
            raise InputError('the half-life is not known. Set half_life_s, or decay_to = "none".')
        delay = self.start_s
        if decay_to == "injection":
            if self.uptake_s is None:
                raise InputError("the time of the injection is not known. Set uptake_s.")
            delay += self.uptake_s
        if self._is_too_long(delay):
            raise InputError(
                f"the counts begin {delay / self.half_life_s:.3g} half-lives after the {decay_to}. "
                "Check half_life_s, start_s and uptake_s."
            )
        rate = math.log(2) / self.half_life_s
        return math.exp(-rate * delay) * -math.expm1(-rate * self.duration_s) / rate


class Quantification(NamedTuple):
    scale: float
    """The counts per millimetre that one unit of the image gives."""
    unit: str
    corrections: dict[str, str | None]
    timing: dict[str, float | str]
    factor: float | None = None


def quantification(
    scan: PetScan, decay_to: DecayReference | None, calibration_factor: float | None
) -> Quantification:
    corrections: dict[str, str | None] = dict.fromkeys(("duration", "decay", "calibration"))
    is_asked = decay_to not in (None, "none") or calibration_factor is not None
    if (scan.duration_s is None or scan.keeps_counts) and not is_asked:
        return Quantification(1.0, "counts/mm", corrections, {})
    if decay_to is None:
        decay_to = "scan start" if scan.half_life_s or calibration_factor else "none"
    scale, duration_s = scan._counting_time_s(decay_to), scan._counting_time_s("none")
    timing: dict[str, float | str] = {
        "start_s": scan.start_s,
        "duration_s": duration_s,
        "decay_to": decay_to,
        "decay_factor": duration_s / scale,
    }
    corrections["duration"] = f"{duration_s:.6g} s, from {scan.start_s:g} s into the scan"
    if decay_to != "none":
        corrections["decay"] = (
            f"to the {decay_to}: × {duration_s / scale:.4f}, "
            f"for a half-life of {scan.half_life_s:g} s"
        )
    if calibration_factor is None:
        return Quantification(scale, "counts/mm/s", corrections, timing)
    if scan.branching_fraction is None:
        raise InputError("Bq/mL needs the tracer's share of positrons. Set branching_fraction.")
    corrections["calibration"] = (
        f"factor {calibration_factor:g}, branching fraction {scan.branching_fraction:g}"
    )
    scale *= scan.branching_fraction / calibration_factor
    return Quantification(scale, "Bq/mL", corrections, timing, calibration_factor)
