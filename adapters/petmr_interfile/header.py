"""The ``key := value`` text of an Interfile header, and the raw data that it points to."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple, TypeVar

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

Choice = TypeVar("Choice")

HDR = (".hdr", ".hdr.stir")
"""The endings of Siemens' headers, and of the copies that STIR's users adapt."""

_POSITIONS: dict[tuple[str, str], petmr.PatientPosition] = {
    ("head_in", "supine"): "HFS",
    ("head_in", "prone"): "HFP",
    ("feet_in", "supine"): "FFS",
    ("feet_in", "prone"): "FFP",
}
_NUMBER_KINDS = {
    "float": "f",
    "short float": "f",
    "long float": "f",
    "signed integer": "i",
    "unsigned integer": "u",
}
_ALIASES = {
    "%TOF mashing factor": "TOF mashing factor",
    "Number of TOF time bins": "Maximum number of (unmashed) TOF time bins",
    "Size of timing bin (ps)": "Size of unmashed TOF time bins (ps)",
    "timing resolution (ps)": "TOF timing resolution (ps)",
    "isotope name": "radionuclide name[1]",
    "isotope gamma halflife (sec)": "radionuclide halflife (sec)[1]",
    "isotope branching factor": "radionuclide branching factor[1]",
    "image duration (sec)": "image duration (sec)[1]",
    "image duration (sec)[1]": "image duration (sec)",
    "image relative start time (sec)": "image relative start time (sec)[1]",
    "image relative start time (sec)[1]": "image relative start time (sec)",
    **{f"scale factor (mm/pixel)[{i}]": f"scaling factor (mm/pixel)[{i}]" for i in (1, 2, 3)},
}
"""The words of Siemens and of older STIR, with the key that each stands in for."""
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_BLOCK_BYTES = 2048
_BYTE_ORDERS = {"littleendian": "<", "bigendian": ">"}


def plain(text: str) -> str:
    """Interfile ignores case, white space, underscores and '!' in keys and keywords."""
    return re.sub(r"[\s_!]", "", text).lower()


def dialect(path: Path) -> str | None:
    """Which of our readers a header is for; None if it is no Interfile header."""
    try:
        return Header(path).dialect
    except (InputError, IsADirectoryError):
        return None


class Stretch(NamedTuple):
    """The bytes of a file that hold a header's data."""

    path: Path
    start: int
    size: int


class Header:
    dicom: Any = None
    """The pydicom header around that of an export."""

    def __init__(self, path: Path, text: str | None = None) -> None:
        self.path = path
        self._values: dict[str, str] = {}
        self.late_keys: list[str] = []
        """Those after the header's end, where STIR stops reading."""
        for line in re.sub(r"\\[ \t]*\n", "", text or petmr.read_text(path)).split("\n"):
            key, found, value = map(str.strip, line.partition(";")[0].partition(":="))
            if value and "endofinterfile" in self._values:
                self.late_keys.append(key)
            if found or plain(key) == "interfile":  # some Siemens images have that word alone
                self._values[plain(key)] = value or self._values.get(plain(key), "")
        if "interfile" not in self._values:
            raise InputError("has no '!INTERFILE :=' line. Name an Interfile header.")
        self.assume({key: self.text(alias) for alias, key in _ALIASES.items() if alias in self})
        self.is_siemens = any(key.startswith(("%sms-mi", "$umap")) for key in self._values)
        if "endofinterfile" not in self._values and not self.is_siemens:
            raise InputError(
                "has no '!END OF INTERFILE :=' line, so it may be truncated. Copy it again, or "
                "add that line."
            )

    @property
    def is_export(self) -> bool:
        return self.dicom is not None

    @property
    def dialect(self) -> str:
        if self.starting_with("$umap origin"):
            return "siemens hardware"
        if not self.is_siemens or plain(self.text("PET data type", "image")) == "image":
            return "plain"
        if plain(self.text("data format", "")) == "coincidencelist":
            return "siemens list mode"
        is_norm = "%number of normalization components" in self
        return "siemens norm" if is_norm else "siemens sinogram"

    def assume(self, values: Mapping[str, str]) -> None:
        """Fill in the keys that the header leaves out."""
        self._values |= {plain(key): value for key, value in values.items() if key not in self}

    def __contains__(self, key: str) -> bool:
        return bool(self._values.get(plain(key)))

    def text(self, key: str, default: str | None = None) -> str:
        value = self._values.get(plain(key)) or default
        if value is None:
            raise InputError(f"has no '{key}'. Add that line to the header.")
        return value

    def starting_with(self, prefix: str) -> dict[str, str]:
        """The values of all keys that begin with `prefix`, by the rest of the key."""
        start = plain(prefix)
        return {k.removeprefix(start): v for k, v in self._values.items() if k.startswith(start)}

    def choice(self, key: str, choices: Mapping[str, Choice], default: str | None = None) -> Choice:
        value = self.text(key, default)
        for word, meaning in choices.items():
            if plain(word) == plain(value):
                return meaning
        raise InputError(f"'{key}' is '{value}'. It must be one of: {', '.join(choices)}.")

    def numbers(self, key: str) -> list[float]:
        """A list in braces, or one number."""
        value = self.text(key)
        items = value.strip("{}").split(",") if value.startswith("{") else [value]
        try:
            numbers = [float(item) for item in items]
        except ValueError:
            numbers = [math.nan]
        if not all(map(math.isfinite, numbers)):
            raise InputError(f"'{key}' is '{value}'. Write a plain number, with a decimal point.")
        return numbers

    def number(self, key: str, default: float | None = None) -> float:
        if key not in self and default is not None:
            return default
        first, *rest = self.numbers(key)
        if any(other != first for other in rest):
            raise InputError(f"'{key}' has several values, which is not supported. Give one.")
        return first

    def positive(self, key: str) -> float | None:
        """None for what is not set, for which STIR writes 0 or −1."""
        return number if (number := self.number(key, 0.0)) > 0 else None

    def note_unused(self, usual: Mapping[str, str], effect: str) -> None:
        """Announce the keys that we do not apply, unless they have their `usual` values."""
        for key, value in usual.items():
            stated = self.text(key, value)
            is_number = re.fullmatch(_NUMBER, stated) and re.fullmatch(_NUMBER, value)
            if float(stated) != float(value) if is_number else plain(stated) != plain(value):
                petmr.warn(f"'{key} := {stated}' in the header is not used. {effect}")

    def frame(self, chosen: int | None) -> int:
        """The number, from 1, of the time frame to read."""
        frames = max(1, self.whole("number of time frames", 1))
        if frames > 1 and chosen is None:
            raise InputError(
                f"holds several time frames. Choose one with the key frame, from 1 to {frames}, "
                "or save it alone."
            )
        if chosen and chosen > frames:
            raise InputError(f"has no frame {chosen}, for it holds {frames}. Correct that key.")
        return chosen or 1

    def integers(self, key: str) -> list[int]:
        return [self._whole(key, number) for number in self.numbers(key)]

    def whole(self, key: str, default: int | None = None) -> int:
        return self._whole(key, self.number(key, default))

    def count(self, key: str, default: int | None = None) -> int:
        count = self.whole(key, default)
        if count < 1:
            raise InputError(f"'{key}' is {count}. It must be at least 1.")
        return count

    def _whole(self, key: str, number: float) -> int:
        if number != int(number):
            raise InputError(f"'{key}' is '{self.text(key)}'. Write whole numbers.")
        if abs(number) > 2**53:
            raise InputError(f"'{key}' is '{self.text(key)}', which is absurdly large. Correct it.")
        return int(number)

    def patient_position(self, fallback: petmr.PatientPosition | None) -> petmr.PatientPosition:
        if "%patient orientation" in self:
            return self.choice("%patient orientation", {p: p for p in _POSITIONS.values()})
        stated = [self.text(f"patient {key}", "unknown") for key in ("orientation", "rotation")]
        for words, position in _POSITIONS.items():
            if list(map(plain, words)) == list(map(plain, stated)):
                return position
        position = fallback or "HFS"
        presumed = next(words for words, known in _POSITIONS.items() if known == position)
        for said, taken in zip(stated, presumed, strict=True):
            if plain(said) not in ("unknown", plain(taken)):
                raise InputError(
                    f"says that the patient lay '{' and '.join(stated)}'. Only head_in or feet_in, "
                    "with supine or prone, can be placed in the patient. To work on the gantry's "
                    "axes as STIR does, remove those lines and set patient_position."
                )
        if fallback is None:
            petmr.warn(
                f"{self.path.name} does not say how the patient lay: head first and supine is "
                'assumed. To confirm it, set patient_position = "HFS".'
            )
        return position

    @property
    def data_path(self) -> Path:
        name = self.text("name of data file")
        path = petmr.find_file(self.path.parent, name)
        # Headers often keep the full path from the machine that wrote them.
        beside = petmr.find_file(self.path.parent, PureWindowsPath(name).name)
        return path if os.path.exists(path) or not os.path.exists(beside) else beside  # noqa: PTH110

    def data(self, needed: int = 0) -> Stretch:
        """`needed` is the size that is expected, by which an export knows a missing file."""
        path = self.data_path
        if not os.path.isfile(path):  # noqa: PTH113  (false for an impossible name too)
            raise InputError(f"its data file {path} does not exist. Put it beside the header.")
        if path.samefile(self.path):
            raise InputError(
                "names itself as its data file: it is a template. Name a header with data."
            )
        return Stretch(path, 0, path.stat().st_size)

    def data_offset(self, data_set: int = 1) -> int:
        key = f"data offset in bytes [{data_set}]"
        if data_set == 1 and key not in self:
            key = "data offset in bytes"
        blocks = self.whole("data starting block", 0) if data_set == 1 else None
        offset = self.whole(key, None if blocks is None else blocks * _BLOCK_BYTES)
        if offset < 0:
            raise InputError(f"its data would start at byte {offset}. Correct the offset.")
        return offset

    def map_values(self, shape: tuple[int, ...], data_set: int = 1) -> Array:
        """One data set as it is stored, mapped from the file and not yet read."""
        petmr.check_size("its data", shape)
        path, start, kind = self._located(math.prod(shape), data_set)
        return np.asarray(np.memmap(path, kind, "r", start, shape))

    def _located(self, count: int, data_set: int) -> tuple[Path, int, np.dtype[Any]]:
        """The file, first byte and type of a data set, whose `count` values must be there."""
        kind = self.choice("number format", _NUMBER_KINDS)
        width = self.count("number of bytes per pixel")
        if width not in ((4, 8) if kind == "f" else (1, 2, 4, 8)):
            raise InputError(
                f"has {width} bytes a value, which its number format cannot. Correct it."
            )
        order = self.choice(
            "imagedata byte order", _BYTE_ORDERS, "bigendian" if width == 1 else None
        )
        offset = self.data_offset(data_set)
        path, start, size = self.data(needed := offset + count * width)
        if size < needed:
            raise InputError(
                f"its data file {path.name} has {size:,} bytes but the header needs {needed:,}, so "
                "it is truncated or belongs to another header. Copy both again."
            )
        is_last = data_set >= self.whole("number of time frames", 1)
        if size > needed and is_last and not self.is_siemens:  # theirs hold several data sets
            fault = (
                f"data file {path.name} has {size:,} bytes but the header describes only {needed:,}"
            )
            if (size - needed) % (needed - offset):
                raise InputError(f"its {fault}. Check the matrix sizes and the number format.")
            petmr.warn(
                f"the {fault}. The rest is taken for later frames; if there are none, check the "
                "matrix sizes and the number format."
            )
        return path, start + offset, np.dtype(f"{order}{kind}{width}")

    def read_values(self, shape: tuple[int, ...], frame: int = 1) -> Array:
        """One frame as float32. Its first axis may have a scale factor for each index."""
        return self._scaling(shape, frame)(np.array(self.map_values(shape, frame)))

    def value_reader(self, total: int, frame: int) -> Callable[[int, int], Array]:
        """Reads, of a frame's `total` values, as many as are asked for from a first one on.

        They are not mapped, for the pages of a mapping count as memory in use.
        """
        scaled, (path, start, kind) = self._scaling((total,), frame), self._located(total, frame)
        return lambda first, count: scaled(
            np.fromfile(path, kind, count, offset=start + first * kind.itemsize)
        )

    def _scaling(self, shape: tuple[int, ...], frame: int) -> Callable[[Array], Array]:
        """From stored values, which it may overwrite, to what they stand for."""
        if self.count("number of image data types", 1) > 1:
            raise InputError(
                "holds several parametric images. Save the one that you need alone, with STIR's "
                "extract_single_images_from_parametric_image."
            )
        factors = self._scale_factors(key := f"image scaling factor[{frame}]")
        if len(factors) > 1 and (len(shape) == 1 or len(factors) != shape[0]):
            raise InputError(f"'{key}' has several values. Give one, or one for each image plane.")

        def scaled(stored: Array) -> Array:
            with np.errstate(over="ignore", invalid="ignore"):  # those are refused by name later
                values = stored.astype(np.float32, copy=False)
                if self.is_siemens:
                    values *= self.number("%image slope", 1.0)
                    values += self.number("%image intercept", 0.0)
                if factors != [1]:
                    values *= np.array(factors, np.float32).reshape(-1, *(1,) * (len(shape) - 1))
            return values

        return scaled

    def _scale_factors(self, key: str) -> list[float]:
        """To STIR, a number under 'quantification units' replaces factors of 1, and must
        otherwise repeat them. Other dialects put the unit's name there."""
        factors, units = self.numbers(key) if key in self else [1.0], "quantification units"
        if not self.is_siemens and re.fullmatch(r"[-+\d.,eE]+", self.text(units, "")):
            if set(factors) == {1}:
                factors = [self.number(units)]
            elif self.number(units) != 1:
                self.note_unused({units: repr(factors[0])}, f"'{key}' scales the values.")
        return factors[:1] if len(set(factors)) == 1 else factors


def write_files(
    path: Path,
    data_type: str,
    position: petmr.PatientPosition,
    keys: Mapping[str, object],
    blocks: Iterable[Array],
    frame_keys: Mapping[str, object] | None = None,
) -> None:
    """Write a header with `keys`, and `blocks` of float32 into the data file beside it."""
    data_path = path.with_suffix("." + path.suffix[-1])
    if ";" in path.name:
        raise InputError("Interfile cannot name a data file with ';' in it. Choose another name.")
    orientation, rotation = next(words for words, known in _POSITIONS.items() if known == position)
    lines = {
        "!INTERFILE": "",
        "!imaging modality": "PT",
        "name of data file": data_path.name,
        "!version of keys": "STIR6.0",
        "!GENERAL DATA": "",
        "!GENERAL IMAGE DATA": "",
        "!type of data": "PET",
        "patient orientation": orientation,
        "patient rotation": rotation,
        "imagedata byte order": "LITTLEENDIAN",
        "!PET STUDY (General)": "",
        "!PET data type": data_type,
        "!number format": "float",
        "!number of bytes per pixel": 4,
        **keys,
        "number of time frames": 1,
        **(frame_keys or {}),
        "!END OF INTERFILE": "",
    }
    path.write_text("".join(f"{k} := {v}".rstrip() + "\n" for k, v in lines.items()), "utf-8")
    with data_path.open("wb") as file:
        for block in blocks:
            file.write(np.ascontiguousarray(block, "<f4").data)
