"""Motion, as a model of a PET channel."""

from dataclasses import replace

import numpy as np
from pydantic import NonNegativeFloat

import petmr_plugins as petmr

from .head import Sighting
from .rebinning import grouped, rebinned

_NOTABLE_MM = 1.5
_ANY_HEAD = petmr.RigidBody(np.zeros((1, 3)))


class Motion(petmr.ChannelModel):
    """Corrects list mode for rigid motion, which it finds from the counts of a head or reads from
    a trace. The patient's μ-map moves with the head; the norm and the hardware do not.

    A channel's key ``motion`` is short for this model, after any others and before the scatter.
    """

    modalities = ("pet",)
    thread_safe = True

    trace: petmr.InputPath | None = None
    """A file of poses, such as a tracker's. By default they are found from the counts."""
    least_mm: NonNegativeFloat = 1.0
    """Nothing is corrected unless the head once lies this far from its place in the image."""

    def check(self, data: petmr.Sinogram) -> None:  # type: ignore[override]
        if data.events is None or data.geometry.tof_bins > 1:
            raise petmr.InputError(
                "motion can be corrected only in list mode, without time of flight. Give that as "
                'the data, or set motion = "none".'
            )
        if self.trace:
            petmr.Trace.read(self.trace, _ANY_HEAD, data.events.window_s)

    def correct(self, parts: petmr.PetParts) -> petmr.PetParts:
        if (events := parts.prompts.events) is None:
            petmr.warn("motion is not corrected, for a model before it has replaced the prompts.")
        trace = events and (parts.trace or self._trace(parts, events))
        if not (events and trace):
            return parts.replace(corrections={"motion": None})
        first, last = trace.at(np.add(events.window_s, (0, -1e-6)))
        most_mm = trace.distances_mm[first : last + 1].max()
        # For a frame, the whole scan tells whether the motion is real.
        whole_mm = trace.distances_mm.max() if parts.trace else most_mm
        is_clear = not self.least_mm or whole_mm > self.least_mm + trace.doubt_mm
        if parts.trace is None and most_mm > self.least_mm:
            petmr.warn(_announcement(most_mm, trace.doubt_mm, is_clear))
        if most_mm <= self.least_mm or not is_clear:
            return parts.replace(trace=trace)
        poses, groups, left_mm = grouped(trace, events.window_s)
        if left_mm > _NOTABLE_MM / 2:
            petmr.warn(f"the head took so many poses that {left_mm:.1f} mm of blur is left.")
        if parts.corrections["scatter"] == "given":
            petmr.warn(
                "the given scatter is moved with the counts. That is wrong for one that a run with "
                "motion saved, which is at rest already: leave that out."
            )
        how = (
            f"up to {most_mm:.1f} mm, {trace.source}; in {len(poses)} pose{'s' * (len(poses) > 1)}"
        )
        changes = rebinned(parts, trace, poses, groups)
        return parts.replace(
            **changes, trace=trace, corrections={**parts.corrections, "motion": how}
        )

    def _trace(self, parts: petmr.PetParts, events: petmr.EventStream) -> petmr.Trace | None:
        sighting = Sighting(parts)
        found = sighting.tracked(events)
        if not self.trace:
            return found
        given = petmr.Trace.read(self.trace, sighting.body, events.window_s)
        if found and (gap_mm := _gap_mm(given, found, events.window_s)) > _NOTABLE_MM:
            petmr.warn(
                f"{self.trace.name} differs by {gap_mm:.1f} mm from the motion that the counts "
                "show, and is used all the same. Check its axes, its signs and its clock."
            )
        return replace(given, source=f"from {self.trace.name}")


def _announcement(most_mm: float, doubt_mm: float, is_corrected: bool) -> str:
    if not is_corrected:
        return (
            f"the head seems to move by up to {most_mm:.1f} mm, but the tracer's changing "
            "distribution can feign that, so it is not corrected. To correct it all the same, set "
            'model = { name = "motion", least_mm = 0 }.'
        )
    doubt = f" The tracer's distribution changes, so a slow drift may be {doubt_mm:.1f} mm off."
    return f"the head moved by up to {most_mm:.1f} mm, which is corrected." + doubt * (doubt_mm > 1)


def _gap_mm(one: petmr.Trace, other: petmr.Trace, window_s: tuple[float, float]) -> float:
    """The RMS over time. Each may count from its own pose."""
    times_s = np.linspace(*window_s, 500, endpoint=False)
    ones, others = (each.poses[each.at(times_s)] for each in (one, other))
    offset = one.head.poses(one.head.parameters(np.linalg.inv(ones) @ others).mean(axis=0))
    return float(np.sqrt(np.mean(one.head.distance_mm(ones @ offset, others) ** 2)))
