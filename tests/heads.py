"""A small, folded head in any contrast, and poses to put it in."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

import petmr_plugins as petmr

GRID = petmr.Grid.centred((60, 72, 64), 2)
# Air, scalp, skull, fluid, grey and white matter
T1 = (0, 1.1, 0.15, 0.2, 0.65, 1)
T2 = (0, 0.4, 0.1, 1.6, 0.8, 0.55)
FDG = (0, 0.5, 0.1, 0, 4, 1)
AMYLOID = (0, 0.8, 0.2, 0, 1, 2.2)
MU = (0, 0.096, 0.15, 0.096, 0.098, 0.098)


@cache
def tissues(patient=0):
    rng = np.random.default_rng(patient)
    folds, bumps = (gaussian_filter(rng.normal(size=GRID.shape), width) for width in (2.5, 7))
    depth = np.linalg.norm(GRID.positions() / (50, 59, 44), axis=-1) + 0.04 * bumps / bumps.std()
    brain = 3 + np.digitize(folds / folds.std(), (-1.1, 0.1))
    return np.select([depth > 1, depth > 0.9, depth > 0.8], [0, 1, 2], brain)


def head(contrast, patient=0):
    return petmr.Image(np.take(contrast, tissues(patient)), GRID)


def pose(mm, degrees=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix(), mm
    return matrix


def moved(image, matrix):
    return replace(image, grid=image.grid.moved(matrix))


def error_mm(matrix):
    """How far it moves the brain, on average."""
    points = GRID.positions(np.argwhere(tissues() > 2))
    return np.linalg.norm(points @ matrix[:3, :3].T + matrix[:3, 3] - points, axis=1).mean()
