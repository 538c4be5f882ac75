"""How far one picture lies from another of any contrast, and how well the two can tell.

The one with less detail is fitted as a mix of the other's classes of intensity, block by block: see
`Pattern`. Each half of the body is then fitted on its own, from a start that is off in the
direction which the pictures fix least. How far the halves end from the whole is the uncertainty. It
is large for a limb that has bent, for another patient, and for a phantom that is symmetric.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...base.arrays import Array
from ...maths.grid import Grid
from ...maths.image import Image
from ...maths.matching import Match, Pattern
from ...maths.operators.blur import GaussianBlur
from ...maths.rigid import RigidBody
from .pictures import Picture, thinned, thinned_grid
from .transforms import degrees_of

_STEP_MM, _MOST_POINTS, _FEWEST_POINTS = 3.5, 160_000, 1000
_BLOCK_MM, _LEAST_BLOCK_STEPS = 20.0, 5
_BLUR_MM, _COARSE_BLUR_MM, _COARSE_SCALE = 5.0, 13.0, 3
_PET_BLUR_MM, _BLUR_PER_VOXEL = 3.0, 1.6
"""What a picture is taken to have of its own."""
_MARGIN_MM = 6.0
_NUDGE_MM = 3.0
_LEAST_LIKENESS, _MOST_UNCERTAINTY_MM = 0.5, 1.5
_ERRORS, _LEAST_MM, _LEAST_VOXELS = 1.5, 0.5, 0.25


@dataclass(frozen=True)
class Measurement:
    pose: Array
    """4 × 4: from the positions of one picture to the same anatomy in the other."""
    body: RigidBody
    """What both show."""
    uncertainty_mm: float
    likeness: float
    tolerance_mm: float
    """Pictures that are aligned may seem this far apart."""

    @property
    def mm(self) -> float:
        """The mean over the body."""
        return float(self.body.distance_mm(self.pose))

    @property
    def degrees(self) -> float:
        return degrees_of(self.pose)

    @property
    def is_sure(self) -> bool:
        return self.likeness >= _LEAST_LIKENESS and self.uncertainty_mm <= _MOST_UNCERTAINTY_MM

    def inverse(self) -> Self:
        points = self.body.points_mm @ self.pose[:3, :3].T + self.pose[:3, 3]
        return replace(self, pose=np.linalg.inv(self.pose), body=RigidBody(points))

    def then(self, onward: Self) -> Self:
        """To a third picture, by way of the second. Two that agree go on as one."""
        uncertainty_mm = math.hypot(self.uncertainty_mm, onward.uncertainty_mm)
        if self.mm <= self.tolerance_mm:
            return replace(onward, uncertainty_mm=uncertainty_mm)
        return replace(
            self,
            pose=onward.pose @ self.pose,
            uncertainty_mm=uncertainty_mm,
            tolerance_mm=math.hypot(self.tolerance_mm, onward.tolerance_mm),
        )


def measure(one: Picture, other: Picture) -> Measurement | None:
    """From `one` to `other`; None if they share too little of the body."""
    if other.coarseness < one.coarseness:
        return (found := measure(other, one)) and found.inverse()
    fine = _Level.of(one, other)
    start = fine.coarser().fitted(np.eye(4))
    if (mask := fine.shared(start)).sum() < _FEWEST_POINTS:
        return None
    pattern = fine.pattern(mask)
    match = pattern.match(fine.image, start)
    uncertainty_mm = _uncertainty_mm(fine, mask, match, pattern.body)
    side_mm = max(each.image.grid.voxel_size_mm.max() for each in (one, other))
    tolerance_mm = max(_LEAST_MM, _LEAST_VOXELS * side_mm, _ERRORS * uncertainty_mm)
    return Measurement(match.pose, pattern.body, uncertainty_mm, match.likeness, tolerance_mm)


@dataclass(frozen=True)
class _Level:
    """The classes of one picture on `grid`, and the `image` of the other, blurred alike."""

    classes: list[Array]
    grid: Grid
    image: Image
    block_mm: float

    @classmethod
    def of(cls, sharp: Picture, soft: Picture) -> Self:
        grid = sharp.image.grid
        body_mm3 = np.count_nonzero(sharp.image.array > 0.1) * sharp.voxel_mm**3
        step_mm = max(_STEP_MM, 1.25 * (body_mm3 / _MOST_POINTS) ** (1 / 3))
        strides = np.rint(step_mm / grid.voxel_size_mm).astype(int).clip(1)
        own_mm = _BLUR_PER_VOXEL * soft.voxel_mm, _PET_BLUR_MM * (soft.kind == "pet")
        classes = sharp.classes(math.hypot(_BLUR_MM, *own_mm), strides)
        grid = thinned_grid(grid, strides)
        block_mm = max(_BLOCK_MM, _LEAST_BLOCK_STEPS * grid.voxel_size_mm.prod() ** (1 / 3))
        return cls(classes, grid, _blurred(soft.image, _BLUR_MM), block_mm)

    def coarser(self) -> Self:
        """It reaches further."""
        blur, strides = GaussianBlur(self.grid, _COARSE_BLUR_MM), np.full(3, 2)
        return type(self)(
            [thinned(blur.smooth(each), strides) for each in self.classes],
            thinned_grid(self.grid, strides),
            _blurred(self.image, _COARSE_BLUR_MM),
            _COARSE_SCALE * self.block_mm,
        )

    def shared(self, pose: Array) -> Array:
        """The body with a rim of air, short of the faces of either picture."""
        from scipy.ndimage import maximum_filter

        rim = np.rint(_MARGIN_MM / self.grid.voxel_size_mm).astype(int)
        mask = maximum_filter(self.classes[0] > 0.5, 2 * rim + 1)
        own = np.argwhere(mask)
        theirs = self.image.grid.indices(self.grid.moved(pose).positions(own))
        mask[mask] = _is_inside(own, self.grid) & _is_inside(theirs, self.image.grid)
        return mask

    def pattern(self, mask: Array) -> Pattern:
        return Pattern(self.classes, self.grid, mask, self.block_mm)

    def fitted(self, start: Array, within: Array | None = None) -> Array:
        mask = self.shared(start) if within is None else within
        return self.pattern(mask).match(self.image, start, tolerance_mm=0.05).pose


def _uncertainty_mm(level: _Level, mask: Array, whole: Match, body: RigidBody) -> float:
    from scipy.linalg import eigh

    weakest = eigh(whole.curvature, body.metric + 1e-9 * np.eye(6))[1][:, 0]
    weakest *= np.sign(weakest[np.abs(weakest).argmax()])
    gaps_mm = []
    for offsets in (level.grid.positions(np.argwhere(mask)) - body.centre_mm).T:
        for side in (1, -1):
            half = mask.copy()
            half[mask] = side * offsets > 0
            found = level.fitted(whole.pose @ body.poses(side * _NUDGE_MM * weakest), half)
            gaps_mm.append(body.distance_mm(found, whole.pose))
    return float(np.sqrt(np.mean(np.square(gaps_mm))))


def _blurred(image: Image, fwhm_mm: float) -> Image:
    return Image(GaussianBlur(image.grid, fwhm_mm).smooth(image.array), image.grid)


def _is_inside(indices: Array, grid: Grid) -> Array:
    margin = _MARGIN_MM / grid.voxel_size_mm - 1e-6
    return ((indices >= margin) & (indices <= np.array(grid.shape) - 1 - margin)).all(axis=1)
