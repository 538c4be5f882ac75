"""A GE Signa's sinogram of clinical size, as a sparse file that takes no room on the disk."""

import math
from dataclasses import replace

import numpy as np

import petmr_plugins as petmr


def write_sparse(folder):
    """17 GB of zeros, in 27 timing bins at span 2."""
    small = petmr.SinogramGeometry.for_scanner(petmr.find_scanner("Signa PET/MR"), span=2, bins=1)
    small = replace(small, views=1, tof_bins=27, tof_mashing=13)
    petmr.write(petmr.Sinogram(np.zeros(small.shape), small), path := folder / "signa.hs")
    text = path.read_text().replace("size [1] := 1\n", "size [1] := 357\n")
    path.write_text(text.replace("size [3] := 1\n", "size [3] := 224\n"))
    with path.with_suffix(".s").open("wb") as file:
        file.truncate(4 * 357 * 224 * math.prod(small.shape))
    return path
