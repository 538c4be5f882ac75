"""The input that is most often behind each kind of misfit."""

from collections.abc import Mapping

from .misfit import Misfit

_PATTERNS = {
    "views": "They differ from it by {:.0%} between the directions of view, as attenuation does.",
    "detectors": "They differ from it by {:.0%} from detector to detector.",
    "bins": "They differ from it by {:.0%} from bin to bin, far beyond Poisson noise.",
    "tails": "Beside the patient, they differ from the background by {:.0%}.",
    "regions": "They differ from it by {:.0%} over whole regions of the sinogram.",
    "pattern": "They do not show the norm's pattern of crystals.",
}


def likely_cause(misfit: Misfit, corrections: Mapping[str, str | None]) -> str:
    """For a misfit that is beyond a limit."""
    kind = misfit.worst
    assert kind is not None
    return f"{_PATTERNS[kind].format(misfit.shares.get(kind))} {_cure(kind, misfit, corrections)}"


def _cure(kind: str, misfit: Misfit, corrections: Mapping[str, str | None]) -> str:
    if kind in ("views", "regions") and not corrections.get("attenuation"):
        return "No μ-map is given, so the activity is probably far too low. Give mu_map."
    if kind == "views":
        return (
            "Check the μ-map: its unit, its place, that it holds the table and the arms, and that "
            "neither the data nor the norm is corrected for attenuation already. A body that is "
            "wider than the sinogram does this too."
        )
    if kind == "tails":
        return (
            "Check that the randoms and the scatter are those of this frame, in counts, and that "
            "the image covers all of the activity."
        )
    if kind == "regions":
        return (
            "Check that the μ-map and the background belong to this scan, that the image covers "
            "all of the activity, and that the header gives the segments in the data's order."
        )
    if not corrections.get("norm"):
        return "No norm is given. Give the scanner's as norm, and data that is not yet corrected."
    if misfit.pattern < -0.5:
        return (
            "The norm seems to be the wrong way up. Give efficiencies as norm, and correction "
            "factors (1 / efficiency) as inverse_norm."
        )
    if misfit.pattern > 0.5:
        return (
            "The norm may be of another scan, or a block may have failed since. A small hot source "
            "on coarse voxels does this too: if there is one, try a smaller voxel_size_mm."
        )
    return (
        "The norm seems to be that of another scan or scanner. Give the one that was in force for "
        "this scan, and data that is not normalised already."
    )
