"""Where lesions go: into uniform tissue, where no image has an edge that could protect them."""

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...maths.image import Image
from ...maths.operators.blur import GaussianBlur
from ...maths.resampling import resample
from ...model.channel import Channel
from ...model.study import Study

_TISSUE = {"pet": 0.12, "mr": 0.25}
"""The least share of a channel's intensity that is taken for tissue."""
_DENOISING_MM, _GAP_MM, _MARGIN_MM = 6.0, 10.0, 3.0


def sites(study: Study, sizes_mm: Sequence[float], repeats: int) -> list[Array]:
    """A centre for each of `sizes_mm` in turn, for as many of `repeats` rounds as fit whole."""
    positions, depths = _candidates(study, max(sizes_mm))
    room, centres = depths - _MARGIN_MM, []
    for size_mm in list(sizes_mm) * repeats:
        if not (fits := room >= size_mm / 2).any():
            break
        centres.append(positions[fits.argmax()])
        distances = np.linalg.norm(positions - centres[-1], axis=1)
        room = np.minimum(room, distances - size_mm / 2 - _GAP_MM)
    if len(centres) < len(sizes_mm):
        raise InputError(
            f"the tissue that all channels see has room for {len(centres)} of {len(sizes_mm)} "
            "lesions. Give fewer or smaller probe.sizes_mm, fewer probe.contrasts or channels, or "
            "places of your own as probe.centres_mm."
        )
    return centres[: len(centres) - len(centres) % len(sizes_mm)]


def _candidates(study: Study, scale_mm: float) -> tuple[Array, Array]:
    """The positions of the tissue, the most uniform first, and how deep in it each one lies."""
    from scipy.ndimage import distance_transform_edt

    grid = min((channel.grid for channel in study.channels.values()), key=lambda g: min(g.shape))
    is_tissue, unevenness = np.ones(grid.shape, bool), np.zeros(grid.shape)
    blur = GaussianBlur(grid, scale_mm)
    for channel in study.channels.values():
        values = resample(_smoothed(channel), grid).array
        is_tissue &= values > _TISSUE[channel.modality]
        unevenness += blur.smooth(values**2) - blur.smooth(values) ** 2
    # The faces of a volume bound its tissue too.
    border = [(int(size > 1),) * 2 for size in grid.shape]
    depths = distance_transform_edt(np.pad(is_tissue, border), grid.voxel_size_mm)
    depths = depths[tuple(slice(w, w + n) for (w, _), n in zip(border, grid.shape, strict=True))]
    order = np.argsort(unevenness[is_tissue], kind="stable")
    return grid.positions(np.argwhere(is_tissue)[order]), depths[is_tissue][order]


def _smoothed(channel: Channel) -> Image:
    values = GaussianBlur(channel.grid, _DENOISING_MM).smooth(np.abs(channel.pilot()))
    return Image(values / channel.intensity, channel.grid)
