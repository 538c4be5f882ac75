"""The time frame, the tracer and the bed in a STIR header."""

import math
import re

import petmr_plugins as petmr

from .header import Header, plain

BED = "start horizontal bed position (mm)"
VERTICAL_BED = "start vertical bed position (mm)"
TILT = {"gantry tilt angle (degrees)": "0"}
_WINDOW_KEYS = ("energy window lower level", "energy window upper level")
_DURATION, _START = "image duration (sec)", "image relative start time (sec)"
_HALF_LIFE, _BRANCHING = "radionuclide halflife (sec)[1]", "radionuclide branching factor[1]"
_NAME = "radionuclide name[1]"
_ARC = ("arccorrection", "arccorrected", "arc-correction", "radialarc-correction")
_RADIONUCLIDES = {
    (11, "c", "carbon"): (1221.66, 0.9975),
    (13, "n", "nitrogen"): (598.02, 0.99818),
    (15, "o", "oxygen"): (122.46, 0.99885),
    (18, "f", "fluorine"): (6584.04, 0.9686),
    (64, "cu", "copper"): (45721.144, 0.1752),
    (68, "ga", "gallium"): (4069.8, 0.8768),
    (68, "ge", "germanium"): (23410080.0, 1.0),
    (90, "y", "yttrium"): (230549.76, 3.19e-5),
}
"""Half-lives in seconds and branching fractions, from STIR's table."""


def read_scan(header: Header, frame: int) -> petmr.PetScan:
    low, high = (header.positive(f"{key}[1]") or header.positive(key) for key in _WINDOW_KEYS)
    duration_s, start = header.positive(f"{_DURATION}[{frame}]"), f"{_START}[{frame}]"
    if duration_s and start not in header:
        note_no_start(header)
    half_life_s, branching_fraction = _decay(header)
    return petmr.PetScan(
        duration_s=duration_s,
        start_s=header.number(start, 0.0),
        half_life_s=half_life_s,
        branching_fraction=branching_fraction,
        energy_window_kev=(low, high) if low and high and low < high else None,
        keeps_counts=True,
    )


def note_no_start(header: Header) -> None:
    petmr.warn(
        f"{header.path.name} has a duration but no '{_START}', so 0 is used. For a later frame's "
        "decay correction, add that line or set start_s."
    )


def note_corrections(header: Header) -> None:
    """Of those that were applied, only arc correction is modelled."""
    listed = map(str.strip, header.text("applied corrections", "").strip("{}").split(","))
    if others := [each for each in listed if plain(each) not in ("none", "", *_ARC)]:
        petmr.warn(
            f"{header.path.name} lists corrections that were applied, and which are not undone: "
            f"{', '.join(others)}. Give uncorrected counts, or do not correct these twice."
        )


def lists_arc_correction(header: Header) -> bool:
    listed = plain(header.text("applied corrections", "")).strip("{}").split(",")
    return any(each in _ARC for each in listed)


def radionuclide(header: Header) -> str:
    """As in "F-18"; empty if none is named, or if the half-life is another's."""
    name = header.text(_NAME, "")
    if not (found := _identified(name)):
        return "" if plain(name) == "unknown" else name
    usual_s = _RADIONUCLIDES[found][0]
    fits = math.isclose(usual_s, header.positive(_HALF_LIFE) or usual_s, rel_tol=0.01)
    return f"{found[1].capitalize()}-{found[0]}" if fits else ""


def named_decay(name: str) -> tuple[float, float] | tuple[None, None]:
    """The half-life and branching fraction of "^18^Fluorine", "F-18", "18F" and the like."""
    return _RADIONUCLIDES[found] if (found := _identified(name)) else (None, None)


def _identified(name: str) -> tuple[int, str, str] | None:
    mass, element = re.sub(r"\D", "", name), re.sub(r"[^a-z]", "", name.lower())
    return next((key for key in _RADIONUCLIDES if str(key[0]) == mass and element in key), None)


def _decay(header: Header) -> tuple[float | None, float | None]:
    name = header.text(_NAME, "")
    (usual_s, usual_fraction), stated_s = named_decay(name), header.positive(_HALF_LIFE)
    if usual_s and stated_s and not math.isclose(usual_s, stated_s, rel_tol=0.01):
        petmr.warn(
            f"{header.path.name} names {name} but a half-life of {stated_s:g} s, which is used; "
            f"STIR would use {usual_s:g} s. Correct the header, or set half_life_s."
        )
        usual_fraction = None
    return stated_s or usual_s, header.positive(_BRANCHING) or usual_fraction


def scan_keys(scan: petmr.PetScan) -> dict[str, object]:
    """They must follow 'number of time frames'."""
    keys: dict[str, object] = {}
    if scan.duration_s:
        keys |= {f"{_DURATION}[1]": scan.duration_s, f"{_START}[1]": scan.start_s}
    decay = {_HALF_LIFE: scan.half_life_s, _BRANCHING: scan.branching_fraction}
    if any(decay.values()):
        keys |= {"number of radionuclides": 1} | {k: v for k, v in decay.items() if v}
    if window := scan.energy_window_kev:
        keys["number of energy windows"] = 1
        keys |= {f"{key}[1]": level for key, level in zip(_WINDOW_KEYS, window, strict=True)}
    return keys


def bed_sign(scanner: petmr.Scanner, position: petmr.PatientPosition) -> int:
    """From the bed's position to the superior one of the scanner's middle; 0 if not known."""
    if scanner.name != "Siemens mMR":
        return 0
    return 1 if position.startswith("HF") else -1


def bed_offset(
    header: Header, scanner: petmr.Scanner, position: petmr.PatientPosition
) -> tuple[float, float, float]:
    """Where the bed puts the middle of the scanner."""
    sign = bed_sign(scanner, position)
    for key in (VERTICAL_BED,) if sign else (BED, VERTICAL_BED):
        if unused_mm := header.number(key, 0.0):
            petmr.warn(
                f"'{key}' of {unused_mm:g} in {header.path.name} is not used, for its origin and "
                "sign are not known. Images in the patient's frame may lie apart: set offset_mm."
            )
    if superior := sign * header.number(BED, 0.0):
        petmr.warn(
            f"the bed stood at {header.number(BED):g} mm, so the middle of the PET scanner is put "
            f"at superior {superior:g} mm. Check the overlay in the report. In Python, read "
            "STIR's images of this scan with that offset_mm."
        )
    return 0.0, 0.0, superior + 0.0
