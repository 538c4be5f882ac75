"""The patient that a simulation scans: tissues, and an image for each contrast."""

from dataclasses import dataclass, replace

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.settings import for_channel
from ...maths.grid import Grid
from ...maths.image import Image
from ...maths.operators.blur import GaussianBlur
from ...maths.resampling import resample
from .inputs import from_labels, whole_image
from .phantom import LESION_OF, Tissue, picture, tissue_map
from .settings import Simulation

_LONGEST_MM = 260
_WATER_PER_CM = 0.096


@dataclass(frozen=True)
class Anatomy:
    tissues: Image
    """A `Tissue` for each voxel, with the middle of the anatomy at the origin."""
    contrasts: dict[str, Image]
    """By channel, and "mu"."""
    lesions: dict[str, list[Array]]
    """Their centres, by channel."""
    scanned: Array
    """(point, 3): the positions of the tissue that lies in the slab or slice."""


def anatomy_for(settings: Simulation) -> Anatomy:
    if settings.pet and settings.mr:
        tissues, contrasts = _from_pair(whole_image(settings.pet), whole_image(settings.mr))
    else:
        tissues = from_labels(settings.labels) if settings.labels else tissue_map(lesions=False)
        contrasts = {name: picture(tissues, name, tissues.grid) for name in (*settings.names, "mu")}
    scanned = _in_slab(tissues, settings)
    down = -np.array([*(scanned.min(axis=0) + scanned.max(axis=0))[:2] / 2, settings.height_mm])
    contrasts = {
        name: replace(each, grid=each.grid.shifted(down)) for name, each in contrasts.items()
    }
    tissues = Image(tissues.array.copy(), tissues.grid.shifted(down))
    lesions = _place_lesions(tissues, settings)
    radius = settings.lesion_mm / 2
    for name, centres in lesions.items():
        usual = 6 if name == "pet" else 1.8
        contrast = for_channel(settings.lesion_contrast, name, None)
        values = contrasts[name].array.copy()
        for centre in centres:
            tissues.array[_ball(tissues.grid, centre, radius)] = LESION_OF[name]
            ball = _ball(contrasts[name].grid, centre, radius)
            values[ball] = np.median(values[ball]) * (usual if contrast is None else contrast)
        contrasts[name] = Image(values, contrasts[name].grid)
    return Anatomy(tissues, contrasts, lesions, scanned + down)


def _in_slab(tissues: Image, settings: Simulation) -> Array:
    positions = tissues.grid.positions(np.argwhere(tissues.array[:, ::2, ::2]) * (1, 2, 2))
    slab_mm = 0 if settings.dimensions == 2 else settings.slab_mm or _LONGEST_MM
    reach = max(slab_mm / 2, tissues.grid.voxel_size_mm.max())
    positions = positions[np.abs(positions[:, 2] - settings.height_mm) <= reach]
    if not len(positions):
        raise InputError(
            f"height_mm = {settings.height_mm:g} lies outside the anatomy. Bring it nearer to 0."
        )
    return positions


def _from_pair(pet: Image, mr: Image) -> tuple[Image, dict[str, Image]]:
    """The body is what the MR image shows; it is filled with water, and all else is left out."""
    from scipy.ndimage import binary_fill_holes

    if len({pet.grid.frame, mr.grid.frame} - {""}) > 1 or not pet.grid.overlaps(mr.grid):
        raise InputError(
            "pet and mr do not overlap in one frame of reference. Align them first, with "
            "petmr convert --register-to."
        )
    smooth = GaussianBlur(mr.grid, 4).smooth(mr.array)
    body = np.array([binary_fill_holes(plane) for plane in smooth > mr.intensity / 8])
    grid = mr.grid.shifted(-mr.grid.positions(np.argwhere(body).mean(axis=0)))
    activity = resample(pet, mr.grid).array * body
    values = {"pet": activity, "mr": mr.array, "mu": _WATER_PER_CM * body}
    return Image(body * Tissue.BODY, grid), {name: Image(v, grid) for name, v in values.items()}


def _place_lesions(tissues: Image, settings: Simulation) -> dict[str, list[Array]]:
    """Each in the deepest white matter, or body, that is left near the plane z = 0."""
    given = {} if settings.lesions is None else settings.lesions
    counts = {name: for_channel(given, name, int(name != "t2")) for name in settings.names}
    wanted = [
        name for turn in range(max(counts.values())) for name in counts if turn < counts[name]
    ]
    if not wanted:
        return {}
    host = np.isin(tissues.array, (Tissue.WHITE, Tissue.BODY))
    depth = GaussianBlur(tissues.grid, settings.lesion_mm * 1.1)(host)[host]
    positions = tissues.grid.positions(np.argwhere(host))
    reach = 0 if settings.dimensions == 2 else (settings.slab_mm or 40) / 5
    near = np.abs(positions[:, 2]) <= max(reach, tissues.grid.voxel_size_mm.max())
    positions, depth = positions[near], depth[near]
    depth -= 1e-5 * np.linalg.norm(positions, axis=1)  # among equals, the most central
    lesions: dict[str, list[Array]] = {}
    for name in wanted:
        if not (depth > 0).any():
            raise InputError("there is no room for the lesions there. Lower lesions or lesion_mm.")
        centre = positions[np.argmax(depth)] * (1, 1, settings.dimensions == 3)
        depth[np.linalg.norm(positions - centre, axis=1) < 2.2 * settings.lesion_mm] = 0
        lesions.setdefault(name, []).append(centre)
    return lesions


def _ball(grid: Grid, centre_mm: Array, radius_mm: float) -> tuple[Array, ...]:
    """The indices of the voxels in it; at least the nearest one."""
    reach = np.ceil(radius_mm / grid.voxel_size_mm).astype(int) + 1
    offsets = np.indices(tuple(2 * reach + 1)).reshape(3, -1).T - reach
    box = (offsets + np.rint(grid.indices(centre_mm))).clip(0, np.array(grid.shape) - 1).astype(int)
    distances = np.linalg.norm(grid.positions(box) - centre_mm, axis=1)
    return tuple(box[distances <= max(radius_mm, distances.min())].T)
