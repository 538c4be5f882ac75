"""Priors on their defaults, scored on brain_study.

PETMR_TEST_DATA=... python benchmarks/brain_study.py [PRIOR...]
"""

import sys

import numpy as np

import petmr_plugins as petmr
from priors import PRIORS
from speed.measuring import brain_study

BRAIN, LESIONS = (2, 3, 6, 7), (6, 7)


def scores(image, name):
    """NRMSE; and for PET, the mean in its own lesion and at that of T1, over the true one."""
    truth, tissues = (
        petmr.read(brain_study() / "truth" / f"{n}.nii.gz") for n in (name, "tissues")
    )
    found, truth = np.abs(image.array), petmr.resample(truth, image.grid).array.astype(float)
    nearest = np.rint(tissues.grid.indices(image.grid.positions())).astype(int)
    nearest = nearest.clip(0, np.subtract(tissues.grid.shape, 1))
    labels = tissues.array[tuple(np.moveaxis(nearest, -1, 0))]
    x, y = (each[np.isin(labels, BRAIN)].astype(float) for each in (found, truth))
    x *= 1 if name == "pet" else x @ y / (x @ x)
    means = [f"{found[labels == n].mean() / truth[labels == n].mean():.2f}" for n in LESIONS]
    return [f"{np.linalg.norm(x - y) / np.linalg.norm(y):.3f}", *means * (name == "pet")]


if __name__ == "__main__":
    study = petmr.load_study(brain_study() / "study.toml")
    for prior in sys.argv[1:] or PRIORS:
        result = petmr.reconstruct(study, prior)
        cells = [cell for name, image in result.items() for cell in scores(image, name)]
        print(f"| `{prior}` | {' | '.join(cells)} |", flush=True)
