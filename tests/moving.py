"""A small mMR exam of a head that moves, made photon pair by photon pair with no projector."""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

import petmr_plugins as petmr
from tests import mmr

GRID = petmr.Grid.centred((71, 50, 42), 4.0)
SKIN_MM = np.array([66, 84, 70])
MOST_APART, HALF_LIFE_S, MU_PER_CM = 16, 100.0, 0.05
TO_GANTRY = np.array([1, 1, -1])
STUDY = f"""
[channels.pet]
modality = "pet"
data = "scan.l.hdr"
norm = "norm.n.hdr"
mu_map = "mu.nii"
max_ring_difference = {MOST_APART}
view_mashing = 4
bins = 124
voxel_size_mm = 6.09375
scatter = "none"
half_life_s = {HALF_LIFE_S}

[guides.t1]
image = "t1.nii"

[solver]
iterations = 3
"""


def pose(mm=(0, 0, 0), degrees=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix(), mm
    return matrix


def inside(semi_axes_mm=SKIN_MM):
    return np.linalg.norm(GRID.positions() / semi_axes_mm, axis=-1) < 1


@cache
def uptake(seed=0):
    """Blobs in a faint head."""
    centres = np.random.default_rng(seed).uniform(-0.6, 0.6, (25, 3)) * SKIN_MM
    blobs = sum(np.exp(-np.sum((GRID.positions() - c) ** 2, axis=-1) / 100) for c in centres)
    return inside() * (0.05 + blobs)


def _chord_mm(points, directions, semi_axes_mm):
    p, u = points / semi_axes_mm, directions / semi_axes_mm
    a, b, c = (np.einsum("ij,ij->i", *pair) for pair in ((u, u), (p, u), (p, p)))
    return 2 * np.sqrt((b * b - a * (c - 1)).clip(0)) / a


def pairs(activity, where, decays, rng, plate=False):
    """(event, end, 2): ring and detector. A `plate` under the bed stops half of what crosses it."""
    voxels = np.repeat(
        np.arange(activity.size), rng.poisson(decays * activity / activity.sum()).ravel()
    )
    points = GRID.positions(np.transpose(np.unravel_index(voxels, GRID.shape)))
    points += rng.uniform(-2, 2, points.shape)
    angle, rise = rng.uniform(0, np.pi, len(points)), rng.uniform(-0.11, 0.11, len(points))
    ways = np.c_[np.cos(angle), np.sin(angle), rise]
    chance = np.exp(-MU_PER_CM / 10 * _chord_mm(points, ways @ where[:3, :3], SKIN_MM))
    points = points @ where[:3, :3].T + where[:3, 3]
    if plate:
        chance *= np.exp(-0.02 * _chord_mm(points - PLATE[0], ways, PLATE[1]))
    kept = rng.random(len(chance)) < chance
    points, ways = points[kept] * TO_GANTRY, ways[kept] * TO_GANTRY
    along = np.sum(points[:, :2] * ways[:, :2], axis=1)
    half = np.sqrt(along**2 + 335**2 - np.sum(points[:, :2] ** 2, axis=1))
    ends = points[:, None] + ways[:, None] * np.c_[half - along, -half - along][..., None]
    detectors = np.arctan2(ends[..., 0], -ends[..., 1]) * 504 / (2 * np.pi)
    return np.rint(np.stack([ends[..., 2] / 4.0625 + 31.5, detectors], -1)).astype(int) % (
        2**20,
        504,
    )


PLATE = np.array([30, 125, 0]), np.array([60, 18, 400])
"""The middle and the semi-axes of some hardware."""


def addresses(ends):
    """Of the pairs that the scanner records: it has a gap at every ninth detector."""
    view, offset = np.indices((mmr.VIEWS, mmr.BINS))
    offset -= mmr.BINS // 2
    lines = np.full((504, 504), -1)
    lines[(view + offset // 2) % 504, (view - (offset + 1) // 2 + 252) % 504] = (
        view * mmr.BINS + offset + 172
    )
    is_swapped = lines[ends[:, 0, 1], ends[:, 1, 1]] < 0
    (first, one), (second, two) = np.where(
        is_swapped[:, None, None], ends[:, ::-1], ends
    ).transpose(1, 2, 0)
    apart = second - first
    kept = (np.maximum(first, second) < 64) & (np.abs(apart) <= MOST_APART)
    kept &= (lines[one, two] >= 0) & (one % 9 > 0) & (two % 9 > 0)
    order = sorted(range(-MOST_APART, MOST_APART + 1), key=lambda each: (abs(each), each))
    starts = np.zeros(len(order), int)
    starts[order] = np.cumsum([0, *(64 - np.abs(order[:-1]))])
    planes = starts[apart[kept]] + np.minimum(first, second)[kept]
    return planes * mmr.VIEWS * mmr.BINS + lines[one, two][kept]


def _randoms(count, rng):
    rings = rng.integers(0, 64, (count, 1)) + rng.integers(0, MOST_APART + 1, (count, 2)) - 8
    return addresses(np.stack([rings % 2**20, rng.integers(0, 504, (count, 2))], -1))


def write_exam(folder, poses, *, activities=None, decays=6e5, plate=False, mu_pose=None):
    """Each of `poses` and `activities` lasts 2 s. Both may repeat."""
    rng, words = np.random.default_rng(0), []
    folder.mkdir(exist_ok=True)
    for index, where in enumerate(poses):
        activity = uptake() if activities is None else activities[index]
        share = activity.sum() / uptake().sum() * 0.5 ** ((2 * index + 1) / HALF_LIFE_S)
        trues = addresses(pairs(activity, where, decays * share, rng, plate)) if share else []
        count = int(decays / 30 * bool(share))
        events = np.r_[np.r_[trues, _randoms(count, rng)] + mmr.PROMPT, _randoms(count, rng)]
        for tick, some in enumerate(np.array_split(rng.permutation(events), 20)):
            words += [[mmr.TIME + 2000 * index + 100 * tick], some]
    words.append([mmr.TIME + 2000 * len(poses) - 1])
    mmr.write_list_mode(folder, np.concatenate(words))
    mmr.write_norm(folder, seed=None)
    placed = GRID if mu_pose is None else GRID.moved(mu_pose)
    petmr.write(petmr.Image(MU_PER_CM * inside(), placed), folder / "mu.nii")
    petmr.write(petmr.Image(uptake() + inside(), placed), folder / "t1.nii")
    wide = petmr.Grid.centred((66, 80, 60), 4.0)
    is_plate = np.linalg.norm((wide.positions() - PLATE[0]) / PLATE[1], axis=-1) < 1
    petmr.write(petmr.Image(0.2 * is_plate, wide), folder / "plate.nii")
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def load(study_file, align=False, **keys):
    changes = {f"channels.pet.{key}": value for key, value in keys.items()}
    return petmr.load_study(study_file, overrides={"align": align, **changes})


def on_head(image):
    return petmr.resample(image, GRID).array[inside()]
