"""What was measured and done about alignment, for the record and in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from .judging import FARTHEST_MM, Pairs, Verdict
from .measuring import Measurement

_LOOK = "Check the overlay in the report."


def alignment_record(
    pairs: Pairs, verdicts: Mapping[str, Verdict], moves: Mapping[str, Any]
) -> dict[str, Any]:
    items = {
        name: {
            "to": each.to,
            "outcome": each.outcome,
            **_figures(each.found),
            "transform": moves[name].round(6).tolist() if each.outcome == "moved" else None,
        }
        for name, each in verdicts.items()
    }
    measured = [
        {"between": list(names), **_figures(each), "is_sure": each.is_sure}
        for names, each in pairs.items()
    ]
    return {"items": items, "pairs": measured}


def alignment_warnings(verdicts: Mapping[str, Verdict]) -> Iterator[str]:
    for name, (outcome, to, found) in verdicts.items():
        if found is None:
            continue
        gap = f"{found.mm:.1f} ± {found.uncertainty_mm:.1f} mm from {to}"
        gap += f", turned by {found.degrees:.1f}°"
        if outcome == "moved":
            yield f"{name} lay {gap}, and was moved onto it. To move nothing, set align = false."
        elif outcome == "far":
            yield (
                f"{name} lies {gap}. Over {FARTHEST_MM:g} mm suggests a wrong file or header, so "
                f"it was not moved. {_LOOK} To move it, give it register_to or a transform."
            )
        elif outcome == "off":
            yield (
                f"{name} lies {gap}, but stays as the study file has it. {_LOOK} If that is "
                "meant, set align = false."
            )
    if unsure := [
        _doubt(name, each) for name, each in verdicts.items() if each.outcome == "unsure"
    ]:
        yield (
            f"alignment is not sure, so nothing was moved for {' or '.join(unsure)}. The body may "
            f"have bent, or the images share too little. {_LOOK} Then confirm the place with "
            "offset_mm = [0, 0, 0], or correct it with offset_mm, transform or register_to."
        )


def _doubt(name: str, verdict: Verdict) -> str:
    if (found := verdict.found) is None:
        return f"{name} (nothing to match in {verdict.to})"
    return f"{name} (perhaps {found.mm:.1f} ± {found.uncertainty_mm:.1f} mm from {verdict.to})"


def _figures(found: Measurement | None) -> dict[str, float | None]:
    keys = ("mm", "degrees", "uncertainty_mm", "likeness")
    return {key: round(getattr(found, key), 2) if found else None for key in keys}
