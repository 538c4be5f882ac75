"""Signs that evenly spaced slices are yet only a part of a volume, or parts of several."""

from collections.abc import Iterator

from .catalogue import Volume
from .frames import Frame
from .splitting import grouped
from .values import number_of, words_of

_CURE = "Export the whole series again."
_CONTRASTS = {
    **dict.fromkeys(("EchoTime", "EffectiveEchoTime", "InversionTime", "DiffusionBValue"), 0.1),
    **dict.fromkeys(("EchoNumbers", "TemporalPositionIdentifier", "TemporalPositionIndex"), 0.0),
}
"""Those of MR, with the share by which each may vary from slice to slice."""


def doubts_about(volume: Volume, slices: int) -> Iterator[str]:
    """`slices` counts those that are interpolated too."""
    if shortfall := next(_shortfalls(volume, slices), None):
        yield f"a DICOM {shortfall}, so it may lack its first or last slices. {_CURE}"
    if mixed := " and ".join(_differences(volume)):
        yield f"the slices of a DICOM volume differ in {mixed}, so it may mix several. {_CURE}"


def _shortfalls(volume: Volume, slices: int) -> Iterator[str]:
    frame = volume.frames[0]
    if (stated := _count(frame, "NumberOfSlices")) > slices:
        yield f"series has {slices} of the {stated} slices that its header states"
    if volume.most_slices > slices:
        yield f"volume has {slices} slices, and another of its series has {volume.most_slices}"
    # A derived series inherits the count, and further echoes may have gone to series of their own.
    is_acquired = volume.modality == "MR" and "ORIGINAL" in words_of(frame.value("ImageType"))
    stated, found = _count(frame, "ImagesInAcquisition"), len(volume.series_frames)
    if is_acquired and stated > max(found, slices) and stated % slices:
        yield f"series has {found} of the {stated} images that its header states"
    wholes = grouped(volume.series_frames, lambda each: each.value("ConcatenationUID"))
    for parts in wholes.values():
        found = len({_count(each, "InConcatenationNumber") for each in parts})
        if (stated := _count(parts[0], "InConcatenationTotalNumber")) > found:
            yield f"series has {found} of the {stated} files that its header states"


def _differences(volume: Volume) -> Iterator[str]:
    frames = volume.frames
    if volume.modality == "MR":
        if len({frame.contrast[0] for frame in frames}) > 1:
            yield "ImageType"
        for keyword, share in _CONTRASTS.items():
            stated = {number_of(frame.value(keyword)) for frame in frames}
            values = [value for value in stated if value is not None]
            if values and max(values) - min(values) > share * abs(max(values)):
                yield keyword
    elif {"DYNAMIC", "GATED"} & {*words_of(frames[0].value("SeriesType"))}:
        # Times differ between beds too, but the index counts volume by volume (PS3.3 C.8.9.4.1.9).
        slices = _count(frames[0], "NumberOfSlices")
        indices = [_count(frame, "ImageIndex") for frame in frames]
        if slices >= len(frames) and all(indices) and len({(i - 1) // slices for i in indices}) > 1:
            yield "time frame"


def _count(frame: Frame, keyword: str) -> int:
    return int(number_of(frame.value(keyword)) or 0)
