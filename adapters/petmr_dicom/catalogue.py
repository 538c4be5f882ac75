"""The volumes in a folder, whatever else lies in it and however its files are named."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from petmr_plugins import InputError

from .frames import (
    RAW_PET,
    Frame,
    frames_of,
    is_dicom,
    is_raw_pet,
    is_stub_beside,
    parsing,
    read_header,
    why_not_an_image,
)
from .splitting import grouped, stacks

_MOST_LISTED = 12


@dataclass(frozen=True)
class Volume:
    """Parallel slices of one series, at one contrast and time."""

    frames: list[Frame]
    number: str
    modality: str
    description: str
    frame_of_reference: str
    label: str = ""
    """What a user chooses it by."""
    split: str = ""
    """Why its series has several volumes."""
    mark: str = ""
    """What sets it apart from those."""
    series_frames: list[Frame] = field(default_factory=list)
    """Those of all the volumes of its series."""
    most_slices: int = 0
    """Of the volumes of its series that have all its positions."""

    @property
    def header(self) -> Any:
        return self.frames[0].header

    def __str__(self) -> str:
        rows, columns = self.frames[0].shape
        name = f' "{self.description}"' if self.description else ""
        mark = f"{self.mark}, " if self.mark else ""
        return f"{self.modality}{name}, {mark}{len(self.frames)} × {rows} × {columns}"


@dataclass(frozen=True)
class Catalogue:
    volumes: list[Volume] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    """DICOM files that are no slices, by what they are."""
    damaged: list[str] = field(default_factory=list)
    """The error of each DICOM file whose header cannot be used."""
    files: set[Path] = field(default_factory=set)

    def choose(self, series: int | float | str | None, key: str = "series") -> Volume:
        if not self.volumes:
            if self.damaged:
                raise InputError(self.damaged[0])
            others = f", only {' and '.join(self.skipped)}" if self.skipped else ""
            cure = "Name a folder with an image series"
            cure += ", or the raw data's own file" * (RAW_PET in self.skipped)
            raise InputError(f"holds no DICOM slices{others}. {cure}.")
        wanted = str(series).casefold()
        fitting = [v for v in self.volumes if series is None or wanted == v.label] or [
            v
            for v in self.volumes
            if wanted in (v.number, v.description.casefold(), v.modality.lower())
        ]
        if len(fitting) == 1:
            return fitting[0]
        listed = fitting or self.volumes
        problem = f"holds {len(fitting)} DICOM volumes" if fitting else f"has no series '{series}'"
        if fitting and (causes := sorted({volume.split for volume in fitting} - {""})):
            problem += f" (a series is not one volume where {' or '.join(causes)})"
        options = [f'{key} = "{volume.label}" ({volume})' for volume in listed[:_MOST_LISTED]]
        more = "; petmr info lists them all" if len(listed) > _MOST_LISTED else ""
        raise InputError(f"{problem}. Choose one: {'; '.join(options)}{more}.")


def catalogue(path: Path) -> Catalogue:
    """Of a folder and all below it; or of one file's series, within its folder."""
    stamps = tuple((file, *_stamp(file)) for file in _dicom_files(path))
    scanned, by_series = _scanned(stamps)
    found = replace(scanned, volumes=[])
    shared = Counter(key[0] for key in by_series)
    mixed = "its files differ in orientation, number or description"
    volumes = [
        Volume(
            frames,
            key[1],
            key[2],
            key[3],
            key[4],
            split=split or mixed * (shared[key[0]] > 1),
            mark=mark,
            series_frames=by_series[key],
            most_slices=most_slices,
        )
        for key in sorted(by_series, key=lambda key: (key[1].zfill(12), key))
        if path.is_dir() or any(frame.path == path for frame in by_series[key])
        for frames, split, mark, most_slices in stacks(by_series[key])
    ]
    for number, group in grouped(volumes, lambda volume: volume.number or "0").items():
        for index, volume in enumerate(group):
            found.volumes.append(
                replace(volume, label=f"{number}-{index + 1}" if len(group) > 1 else number)
            )
    return found


def _stamp(file: Path) -> tuple[int, ...]:
    status = file.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=4)
def _scanned(
    stamps: tuple[tuple[Any, ...], ...],
) -> tuple[Catalogue, dict[tuple[str, ...], list[Frame]]]:
    """All but the volumes. It is kept, for a study asks several times about each of its series."""
    found = Catalogue()
    by_series: dict[tuple[str, ...], list[Frame]] = defaultdict(list)
    for file, *_ in stamps:
        found.files.add(file)
        try:
            with parsing(file):
                if not is_dicom(file):
                    raise ValueError("it is empty, or ends before its header")
                header = read_header(file)
                if reason := why_not_an_image(header):
                    found.skipped[reason] += 1
                    continue
                keys = ("SeriesNumber", "Modality", "SeriesDescription", "FrameOfReferenceUID")
                facts = (" ".join(str(header.get(k) or "").split()) for k in keys)
                uid = str(header.get("SeriesInstanceUID") or file.parent)
                by_series[uid, *facts] += frames_of(file, header)
        except InputError as error:
            if not is_raw_pet(file):  # its own reader says what is wrong
                found.damaged.append(str(error))
    return found, by_series


def _dicom_files(path: Path) -> Iterator[Path]:
    seen = set()
    for folder, subfolders, names in os.walk(
        path if path.is_dir() else path.parent, followlinks=True
    ):
        if (real := os.path.realpath(folder)) in seen:  # links can go in a circle
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = sorted(s for s in subfolders if path.is_dir() and not s.startswith("."))
        files = (Path(folder, name) for name in sorted(names))
        readable = grouped((f for f in files if f.is_file() and os.access(f, os.R_OK)), is_dicom)
        yield from readable[True]
        yield from (file for file in readable[False] if is_stub_beside(file, readable[True]))
