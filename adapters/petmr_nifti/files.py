"""NIfTI stores (x, y, z) arrays in RAS; we hold (z, y, x) arrays in LPS."""

import gzip
import math
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import petmr_plugins as petmr

_FLIP_LPS_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_REVERSE_INDICES = np.eye(4)[[2, 1, 0, 3]]
_MM_PER_UNIT = {0: 1.0, 1: 1000.0, 2: 1.0, 3: 0.001}
"""By the lowest three bits of xyzt_units."""
_PAIR = re.compile(r"(?i)\.(hdr|img)(\.gz)?$")
_BEST_COMPRESSION = 1100  # deflate cannot pack tighter
_UNIT_PREFIX = "unit: "


class NiftiReader(petmr.Reader):
    """NIfTI-1 and NIfTI-2 volumes, placed by their sform or else their qform."""

    suffixes = (".nii", ".nii.gz")

    @classmethod
    def accepts(cls, path: Path) -> bool:
        return super().accepts(path) or _is_pair(path)

    def companions(self, path: Path) -> list[Path]:
        return [_partner(path, "hdr"), _partner(path, "img")] if _PAIR.search(path.name) else []

    def read(self, path: Path) -> petmr.Image:
        import nibabel as nib
        from nibabel.filebasedimages import ImageFileError
        from nibabel.spatialimages import HeaderDataError

        try:
            voxels = _partner(path, "img")
            if not voxels.is_file():
                raise petmr.InputError(f"has no {voxels.name}. Put that beside the header.")
            volume: Any = nib.load(path, mmap=False)
            if np.prod(volume.shape[3:]) > 1:
                raise petmr.InputError(
                    f"holds {np.prod(volume.shape[3:])} volumes. Save the one that you need alone."
                )
            _check_length(voxels, volume)
            array = np.asarray(volume.dataobj).reshape((*volume.shape, 1, 1)[:3])
        except petmr.InputError:
            raise
        except (ImageFileError, HeaderDataError, ValueError, OverflowError) as error:
            raise petmr.InputError(f"is not a whole NIfTI file ({error}). Copy it again.") from None
        header = volume.header
        if array.dtype.kind not in "iufc":
            raise petmr.InputError("holds colours, not values. Save it as a grey-level image.")
        if not (header["sform_code"] or header["qform_code"]):
            raise petmr.InputError(
                "has neither an sform nor a qform, so its place in the patient is unknown. "
                "Convert it again with a tool that keeps the geometry."
            )
        affine = _FLIP_LPS_RAS @ volume.affine @ _REVERSE_INDICES
        if (code := int(header["xyzt_units"]) % 8) not in _MM_PER_UNIT:
            petmr.warn(f"{path.name} has the undefined unit code {code}: millimetres are assumed.")
        affine[:3] *= _MM_PER_UNIT.get(code, 1.0)
        note = header["descrip"].item().decode(errors="replace")
        unit = note.removeprefix(_UNIT_PREFIX) if note.startswith(_UNIT_PREFIX) else ""
        return petmr.Image(array.T, petmr.Grid(array.T.shape, affine), unit)


def _partner(path: Path, ending: str) -> Path:
    """The .hdr or the .img of a pair, spelt as `path` is; or a single file itself."""

    def spelt(found: re.Match[str]) -> str:
        return f".{ending.upper() if found[1].isupper() else ending}{found[2] or ''}"

    return path.with_name(_PAIR.sub(spelt, path.name))


def _is_pair(path: Path) -> bool:
    if _PAIR.search(path.name):
        opener = gzip.open if path.suffix.lower() == ".gz" else open
        with suppress(OSError, EOFError, zlib.error), opener(_partner(path, "hdr"), "rb") as file:
            start = file.read(348)
            return start[344:] == b"ni1\0" or start[4:8] == b"ni2\0"
    return False


def _check_length(path: Path, volume: Any) -> None:
    """nibabel takes the memory that the header claims before it reads."""
    petmr.Grid.centred((*volume.shape, 1, 1)[:3], 1.0)  # refuses an absurd size
    needed = math.prod(map(int, volume.shape)) * volume.get_data_dtype().itemsize
    if needed > path.stat().st_size * (_BEST_COMPRESSION if path.suffix.lower() == ".gz" else 1):
        raise petmr.InputError(
            f"is truncated: its header describes {needed:,} bytes of voxels. Copy it again."
        )


class NiftiWriter(petmr.Writer):
    """NIfTI-1 in scanner coordinates, float32 or complex64. Frames lie along a fourth axis."""

    suffixes = NiftiReader.suffixes
    writes = (petmr.Image, petmr.Frames)

    def write(self, content: petmr.Image | petmr.Frames, path: Path) -> None:
        if isinstance(content, petmr.Frames):
            _write_frames(content, path)
        else:
            _volume(content).to_filename(path)


def _volume(image: petmr.Image) -> Any:
    import nibabel as nib

    affine = _FLIP_LPS_RAS @ image.grid.affine @ _REVERSE_INDICES
    volume = nib.Nifti1Image(image.array.T, affine)
    volume.set_sform(affine, code="scanner")
    # A qform cannot hold a shear, as from a tilted gantry, and a wrong one is worse than none.
    axes = image.grid.directions
    is_square = np.allclose(axes @ axes.T, np.eye(3), atol=1e-3)
    volume.set_qform(affine, code="scanner" if is_square else "unknown")
    volume.header.set_xyzt_units("mm")
    if image.unit:
        volume.header["descrip"] = (_UNIT_PREFIX + image.unit).encode()
    return volume


def _write_frames(frames: petmr.Frames, path: Path) -> None:
    """One at a time, since all of them may fill much of the memory."""
    from nibabel.openers import Opener

    header = _volume(frames[0]).header
    header.set_data_shape(frames.array.shape[::-1])
    header.set_slope_inter(1, 0)
    header.set_xyzt_units("mm", "sec")
    header["toffset"], header["pixdim"][4] = frames.facts[0]["start_s"], _step_s(frames)
    with Opener(str(path), "wb") as file:
        header.write_to(file)
        for image in frames:
            file.write(image.array.tobytes())


def _step_s(frames: petmr.Frames) -> float:
    """The header has room for one step, so it gets 0 unless that describes all frames."""
    starts, durations = ([each[key] for each in frames.facts] for key in ("start_s", "duration_s"))
    return durations[0] if np.allclose([*np.diff(starts), *durations], durations[0]) else 0
