"""How a repeated run compares with the recorded one."""

from pathlib import Path

import numpy as np

from ...base.errors import PetmrError
from ...model.result import Result
from ...plugins.files import read_image


def comparison_text(result: Result, record_path: Path) -> str:
    """How the images compare with those beside the record, where they are still there."""
    gaps = []
    for name, image in result.items():
        try:
            before = read_image(record_path.with_name(f"{name}.nii.gz"))
        except PetmrError:
            return ""
        if not before.grid.matches(image.grid):
            return ""
        then = before.array.astype(np.float64)
        gaps.append(np.linalg.norm(image.magnitude().array - then) / (np.linalg.norm(then) or 1))
    how = f"differ by up to {100 * max(gaps):.2g}% from" if max(gaps) else "are identical to"
    return f" The images {how} those of the recorded run."
