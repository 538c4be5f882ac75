"""Slices through the patient, the way that radiologists look at them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array
from ...maths.grid import Grid
from ...maths.image import Image
from ...maths.operators.blur import GaussianBlur
from ...maths.resampling import resample

_DOWN_AND_RIGHT = {  # in patient space; the patient's right is on the viewer's left
    "axial": ((0, 1, 0), (1, 0, 0)),
    "coronal": ((0, 0, -1), (1, 0, 0)),
    "sagittal": ((0, 0, -1), (0, 1, 0)),
}
_PIXELS = 384
_MARGIN_MM = 8


@dataclass(frozen=True)
class View:
    name: str
    grid: Grid
    """One slice, whose y axis runs down the page and whose x axis runs to the right."""

    def of(self, image: Image) -> Array:
        """(row, column); NaN where `image` does not reach."""
        return resample(image.magnitude(), self.grid, outside=np.nan).array[0]

    @property
    def sides(self) -> tuple[str, ...]:
        """The anatomical directions at the top, bottom, left and right of the picture."""
        _, down, right = self.grid.directions
        return tuple(map(_letter, (-down, down, -right, right)))


def body_points(images: Iterable[Image]) -> Array:
    """(point, 3): patient positions that outline whatever the images show."""
    points = []
    for image in images:
        smooth = GaussianBlur(image.grid, 4 * image.grid.voxel_size_mm)(np.abs(image.array))
        body = np.argwhere(smooth >= min(image.intensity / 5, smooth.max()))
        points.append(image.grid.positions(body[:: len(body) // 20_000 + 1]))
    return np.concatenate(points)


def views_of(grid: Grid, body: Array, through_mm: Array | None = None) -> list[View]:
    """The three orthogonal views through a point, by default the middle of `body`; for a 2D grid,
    its own plane alone."""
    if min(grid.shape) > 1:
        through_mm = np.median(body, axis=0) if through_mm is None else through_mm
        index = grid.indices(through_mm)
        if (index < 0).any() or (index > np.array(grid.shape) - 1).any():
            through_mm = grid.centre_mm
        return [
            _view(name, np.array(axes, float), body, through_mm)
            for name, axes in _DOWN_AND_RIGHT.items()
        ]
    in_plane = np.delete(grid.directions, np.argmin(grid.shape), axis=0)
    normal = np.cross(*in_plane)
    name = max(_DOWN_AND_RIGHT, key=lambda n: abs(np.cross(*_DOWN_AND_RIGHT[n]) @ normal))
    down, right = np.array(_DOWN_AND_RIGHT[name], float)
    if abs(in_plane[0] @ down) + abs(in_plane[1] @ right) < (
        abs(in_plane[1] @ down) + abs(in_plane[0] @ right)
    ):
        in_plane = in_plane[::-1]
    signs = np.where(np.sum(in_plane * (down, right), axis=1) < 0, -1, 1)
    return [_view(name, in_plane * signs[:, None], body, grid.centre_mm)]


def _view(name: str, axes: Array, body: Array, through_mm: Array) -> View:
    reach = (body - through_mm) @ axes.T
    low, high = reach.min(axis=0) - _MARGIN_MM, reach.max(axis=0) + _MARGIN_MM
    pixel_mm = (high - low).max() / _PIXELS
    shape = (1, *np.ceil((high - low) / pixel_mm).astype(int))
    centre = through_mm + (low + high) / 2 @ axes
    return View(name, Grid.centred(shape, pixel_mm, centre, [np.cross(*axes), *axes]))


def _letter(direction: Array) -> str:
    axis = int(np.abs(direction).argmax())
    return ("LPS" if direction[axis] > 0 else "RAI")[axis]
