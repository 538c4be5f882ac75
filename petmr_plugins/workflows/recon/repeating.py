"""How a repeated run compares with the recorded one."""

from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, PetmrError
from ...base.paths import reading
from ...maths.image import Image
from ...model.data.frames import Frames
from ...model.result import Result
from ...output.saving import SUM
from ...plugins.files import read_image


def comparison_text(result: Result, record_path: Path) -> str:
    """How the images compare with those beside the record, where they are still there."""
    gaps = []
    try:
        for name, image in result.items():
            path = record_path.with_name(f"{name}.nii.gz")
            if name in result.frames:
                gaps += _frame_gaps(result.frames[name], path)
                path = path.with_name(name + SUM)
            gaps.append(_image_gap(image, path))
    except PetmrError:
        return ""
    how = f"differ by up to {100 * max(gaps):.2g}% from" if max(gaps) else "are identical to"
    return f" The images {how} those of the recorded run."


def _image_gap(image: Image, path: Path) -> float:
    before = read_image(path)
    if not before.grid.matches(image.grid):
        raise InputError("has another grid.")
    return _gap(image.magnitude().array, before.array)


def _frame_gaps(frames: Frames, path: Path) -> list[float]:
    """A reader gives one volume. This goes through the file once, and holds one frame of it."""
    import nibabel as nib
    from nibabel.filebasedimages import ImageFileError

    with reading(path):
        try:
            before: Any = nib.load(path, keep_file_open=True)
            if before.shape[::-1] != frames.array.shape:
                raise InputError("has other frames.")
            return [_gap(now, before.dataobj[..., i].T) for i, now in enumerate(frames.array)]
        except (ImageFileError, ValueError) as error:
            raise InputError(str(error)) from None


def _gap(now: Array, then: Array) -> float:
    then = then.astype(np.float64)
    return float(np.linalg.norm(now - then) / (np.linalg.norm(then) or 1))
