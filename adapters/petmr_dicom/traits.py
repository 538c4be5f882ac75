"""The standard attributes in which slices of one position may differ, and their names."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

from .frames import Frame
from .values import code_of, numbers_of, text_of, words_of

Trait: TypeAlias = tuple[tuple[float, ...], str]
"""Its numbers or its text, so that any two can be compared."""

UNSTATED: Trait = ((), "")
COMPONENT, _BEGAN, _DIMENSION = "ComplexImageComponent", "AcquisitionTime", "dimension"
_WORDING = {
    COMPONENT: "{}",
    "ImageType": "type {}",
    "EchoTime": "echo time {} ms",
    "InversionTime": "inversion time {} ms",
    "DiffusionBValue": "b = {} s/mm²",
    "DiffusionGradientOrientation": "diffusion direction ({})",
    "FlipAngle": "flip angle {}°",
    "RepetitionTime": "repetition time {} ms",
    "EchoNumbers": "echo {}",
    "TemporalPositionIndex": "time point {}",
    "TemporalPositionIdentifier": "time point {}",
    "TriggerTime": "trigger time {} ms",
    "NominalCardiacTriggerDelayTime": "cardiac delay {} ms",
    "NominalPercentageOfCardiacPhase": "cardiac phase {}%",
    "NominalRespiratoryTriggerDelayTime": "respiratory delay {} ms",
    "NominalPercentageOfRespiratoryPhase": "respiratory phase {}%",
    "FrameReferenceTime": "frame time {} ms",
    "StackID": "stack {}",
    _DIMENSION: "",
    "AcquisitionNumber": "acquisition {}",
    _BEGAN: "",
}
"""In the order in which they are tried. All other numbers and codes of the acquisition follow."""
_RANKS = {key: rank for rank, key in enumerate(_WORDING)}
_SYNONYMS = {"EffectiveEchoTime": "EchoTime", "InversionTimes": "InversionTime"}
_COMPONENTS = {"M": "MAGNITUDE", "P": "PHASE", "R": "REAL", "I": "IMAGINARY"}
_GROUPS, _TYPES = (0x18, 0x20, 0x54), ("CS", "DS", "IS", "FD", "FL", "US", "UL", "SS", "SL")
_NO_TRAITS = (
    *("InstanceNumber", "ImageIndex", "InStackPositionNumber", "SliceLocation"),
    *("ImagePositionPatient", "ImageOrientationPatient", "DimensionIndexValues"),
)
_NESTED = ("DiffusionGradientDirectionSequence", "DiffusionBMatrixSequence", "ASLSlabSequence")
_known: WeakKeyDictionary[Frame, dict[str, Trait]] = WeakKeyDictionary()


def traits_of(frame: Frame) -> dict[str, Trait]:
    if frame not in _known:
        with warnings.catch_warnings(action="ignore"):  # pydicom's quote the value
            _known[frame] = _traits(frame)
    return _known[frame]


def component_of(frame: Frame) -> str:
    """Magnitude, phase, real or imaginary; empty if the slice does not say."""
    words = (_COMPONENTS.get(word, word) for word in frame.contrast[0].split("/"))
    stated = (code_of(frame.value(COMPONENT)), *words)
    return next((word.lower() for word in stated if word in _COMPONENTS.values()), "")


def rank_of(key: str) -> tuple[int, str]:
    return _RANKS.get(key.partition(" ")[0], len(_RANKS)), key


def is_known(key: str) -> bool:
    """Whether it is one by which scanners are known to repeat a position."""
    return rank_of(key)[0] < len(_RANKS)


def wording(key: str, value: Trait, among: list[Trait]) -> str:
    if key == _BEGAN:  # a time of day could identify the patient
        return f"start {among.index(value) + 1} of {len(among)} in time"
    if value == UNSTATED:
        return f"no {key}"
    text = ", ".join(f"{number:.8g}" for number in value[0]) or value[1]
    return (_WORDING.get(key) or f"{key} {{}}").format(text)


def _traits(frame: Frame) -> dict[str, Trait]:
    found: dict[str, Trait] = {
        COMPONENT: ((), component_of(frame)),
        "ImageType": ((), "/".join(map(code_of, frame.contrast[0].split("/")))),
    }
    for source in frame.sources:
        for keyword, value in _attributes(source):
            numbers = tuple(numbers_of(value))
            text = "" if numbers else "/".join(map(code_of, words_of(value)))
            found.setdefault(_SYNONYMS.get(keyword, keyword), (numbers, text))
    with suppress(Exception):
        for axis, index in enumerate(numbers_of(frame.value("DimensionIndexValues")), start=1):
            found[f"{_DIMENSION} {axis} at index"] = ((index,), "")
        began = text_of(frame.value("FrameAcquisitionDateTime")) or "".join(
            text_of(frame.value(key)) for key in ("AcquisitionDate", "AcquisitionTime")
        )
        found[_BEGAN] = ((), began or text_of(frame.value("AcquisitionDateTime")))
    return found


def _attributes(source: Any) -> Iterator[tuple[str, Any]]:
    from pydicom.datadict import DicomDictionary

    for tag in list(source.keys()):
        if tag.group not in _GROUPS or tag not in DicomDictionary:
            continue
        kind, *_, keyword = DicomDictionary[tag]
        with suppress(Exception):  # damage to an attribute that reading does not need
            if keyword in _NESTED:
                yield from _attributes(source[tag].value[0])
            elif (kind in _TYPES or keyword == "StackID") and keyword not in _NO_TRAITS:
                value = source[tag].value
                if numbers_of(value) or (kind in ("CS", "SH") and value):
                    yield keyword, value
