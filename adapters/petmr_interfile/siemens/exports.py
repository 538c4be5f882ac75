"""Raw data as the mMR exports it: an Interfile header inside a DICOM one.

    .dcm, .IMA    the data is an element of that file, or else the whole of a .bf file beside it
    .ptd          the data, then the DICOM file, then its length and a mark

The layouts are those that pet-rd-tools and NiftyPET read.
"""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import petmr_plugins as petmr
from petmr_plugins import InputError

from ..header import HDR, Header, Stretch, dialect

SUFFIXES = (".dcm", ".ima", ".bf", ".ptd")

_KINDS = {
    b"LISTMODE": "siemens list mode",
    b"NORM": "siemens norm",
    b"EM_SINO": "siemens sinogram",
}
_IMAGE_TYPE = re.compile(rb"\\PET_(%b)" % b"|".join(_KINDS))
_HEAD_BYTES, _MOST_HEADER_BYTES, _PREAMBLE_BYTES = 4096, 2**22, 128
_FIRST_ELEMENT, _NON_IMAGE_CLASS = b"DICM\x02\x00", b"1.3.12.2.1107.5.9.1"
_PTD_MARK = b"LARGE_PET_LM_RAWDATA"
_CSA_GROUP, _DATA = 0x0029, (0x7FE1, 0x1010)


class ExportHeader(Header):
    """`path` is any file of the export."""

    def __init__(self, path: Path) -> None:
        self.path = _dicom_file(path)
        if self.path.suffix.lower() == ".ptd":
            start, content = _dicom_at_end(self.path)
            self.dicom, _ = _parsed(io.BytesIO(content))
            self._inside = Stretch(self.path, 0, start)
        else:
            self.dicom, (start, length) = _parsed(self.path)
            if start + length > self.path.stat().st_size:
                raise InputError("ends before its data does, so it was cut short. Export it again.")
            self._inside = Stretch(self.path, start, length)
        self._beside = petmr.find_file(self.path.parent, f"{_bare_name(self.path)}.bf")
        super().__init__(self.path, _interfile_text(self.dicom))

    @property
    def data_path(self) -> Path:
        has_own = self.path.suffix.lower() == ".ptd" or not self._beside.is_file()
        is_inside = has_own or self._inside.size >= self._beside.stat().st_size
        return self.path if is_inside else self._beside

    def data(self, needed: int = 0) -> Stretch:
        if self.data_path == self._beside:
            return Stretch(self._beside, 0, self._beside.stat().st_size)
        # Where there is a .bf file, the element is left out, or holds a few bytes of no use.
        if self.path.suffix.lower() != ".ptd" and self._inside.size < min(needed, _HEAD_BYTES):
            raise InputError(
                f"holds only the header, and its data file {self._beside.name} is missing. Copy "
                "that beside it, or export both again."
            )
        return self._inside


def siemens_header(path: Path) -> Header:
    return Header(path) if path.name.lower().endswith(HDR) else ExportHeader(path)


def siemens_dialect(path: Path) -> str | None:
    """As `dialect`. A broken export gets a reader too, which then says what is wrong."""
    suffix = path.suffix.lower()
    if path.name.lower().endswith(HDR):
        return dialect(path)
    if not path.is_file() or (suffix[1:].isalpha() and suffix not in SUFFIXES):
        return None
    try:
        if (path := _dicom_file(path)).suffix.lower() == ".ptd":
            return ExportHeader(path).dialect
    except InputError:
        return _KINDS[b"LISTMODE"]
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if b"\\PET_" not in head and _NON_IMAGE_CLASS in head:  # it states no image type
        with suppress(InputError):
            return ExportHeader(path).dialect
    kind = _IMAGE_TYPE.search(head)
    return kind and _KINDS[kind[1]]


def csa_numbers(dicom: Any, name: str) -> tuple[float, float, float] | None:
    """A vector in one of Siemens' private headers."""
    for value in () if dicom is None else _csa_values(dicom):
        if value.startswith(b"SV10") and name.encode() in value:
            with _parsing():  # which also silences that module's notice on import
                from nibabel.nicom import csareader

                items = csareader.read(value)["tags"].get(name, {}).get("items", ())
                if len(numbers := [float(item) for item in items if item != ""]) >= 3:
                    return numbers[-3], numbers[-2], numbers[-1]
    return None


def _bare_name(path: Path) -> str:
    """A file that is named by its UID has dots, but no ending."""
    return path.stem if path.suffix.lower() in SUFFIXES else path.name


def _dicom_file(path: Path) -> Path:
    if path.suffix.lower() != ".bf":
        return path
    for suffix in (".dcm", ".IMA", ""):
        if (header := petmr.find_file(path.parent, path.stem + suffix)).is_file():
            return header
    raise InputError(
        f"holds only the data, and its header {path.stem}.dcm or .IMA is missing. Copy that "
        "beside it, or export both again."
    )


def _dicom_at_end(path: Path) -> tuple[int, bytes]:
    with path.open("rb") as file:
        first = file.seek(max(0, path.stat().st_size - _MOST_HEADER_BYTES))
        tail = file.read()
    if (start := tail.rfind(_FIRST_ELEMENT) - _PREAMBLE_BYTES) < 0:
        raise InputError("lacks the header that ends a .ptd, so it was cut short. Export it again.")
    return first + start, tail[start : -len(_PTD_MARK) - 4 if tail.endswith(_PTD_MARK) else None]


def _parsed(source: Path | io.BytesIO) -> tuple[Any, tuple[int, int]]:
    """The header without its data, and the start and length of that."""
    import pydicom

    with _parsing():
        dicom = pydicom.dcmread(source, defer_size=_MOST_HEADER_BYTES, force=True)
        syntax = dicom.file_meta.get("TransferSyntaxUID")
        if syntax == pydicom.uid.DeflatedExplicitVRLittleEndian:
            raise InputError("is deflated. Export it again, without compression.")
        element = dicom.get_item(_DATA, keep_deferred=True)
        place = (0, 0) if element is None else (element.value_tell, element.length)
        del dicom[_DATA[0] << 16 :]
        dicom.walk(lambda *_: None)  # pydicom parses lazily, and damage must show here
    return dicom, place


def _interfile_text(dicom: Any) -> str:
    """Its element differs between versions of the scanner's software."""
    for value in _csa_values(dicom):
        if value.lstrip().upper().startswith(b"!INTERFILE"):
            return value.partition(b"\0")[0].decode(errors="replace").replace("\r", "\n")
    raise InputError(
        "lacks Siemens' private header: it was cut short, or anonymised. Export it again, and "
        "keep the private elements of group 0029."
    )


def _csa_values(dicom: Any) -> list[bytes]:
    with _parsing():
        values = [element.value for element in dicom.group_dataset(_CSA_GROUP)]
    return [v.encode() if isinstance(v, str) else v for v in values if isinstance(v, str | bytes)]


@contextmanager
def _parsing() -> Iterator[None]:
    """The parsers fail in any way on damage, and may quote values that identify the patient."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception:
        raise InputError("has a DICOM header that is damaged or cut. Export it again.") from None
