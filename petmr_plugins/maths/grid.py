"""Where an array lies in the patient."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, shape_text
from ..base.errors import InputError
from ..base.limits import MOST_VOXELS, MOST_VOXELS_ON_AN_AXIS, check_size

_AXIAL = np.eye(3)[::-1]
_TOWARDS = dict(zip("LPSRAI", np.r_[np.eye(3), -np.eye(3)], strict=True))
_TOLERANCE_MM = 0.01
_LEAST_PIXELS, _MOST_ASPECT = 24, 1.25


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A box of voxels in patient space (DICOM's LPS, in millimetres)."""

    shape: tuple[int, ...]
    """Voxels along the array's (z, y, x) axes. A 2D grid has one slice."""
    affine: Array
    """4 × 4; takes an index (z, y, x, 1) to that voxel's centre (left, posterior, superior, 1)."""
    frame: str = ""
    """The DICOM frame of reference that the positions belong to; empty when it is not known."""

    def __post_init__(self) -> None:
        shape = tuple(int(size) for size in self.shape)
        affine = np.array(self.affine, dtype=np.float64)
        if len(shape) != 3 or min(shape) < 1:
            raise InputError(f"a grid needs three positive sizes (z, y, x), not {shape}.")
        check_size("the image", shape, MOST_VOXELS)
        if max(shape) > MOST_VOXELS_ON_AN_AXIS:
            raise InputError(
                f"the image would have {max(shape)} voxels along one axis, above the limit of "
                f"{MOST_VOXELS_ON_AN_AXIS}. Check the sizes that were given for it."
            )
        if affine.shape != (4, 4) or not (np.abs(affine) < 1e9).all() or not np.linalg.det(affine):
            raise InputError(
                "the geometry is not a finite, invertible 4 × 4 affine. "
                "Check the voxel sizes and the axis directions."
            )
        affine.flags.writeable = False
        object.__setattr__(self, "shape", shape)
        object.__setattr__(self, "affine", affine)

    @classmethod
    def centred(
        cls,
        shape: tuple[int, ...],
        voxel_size_mm: ArrayLike,
        centre_mm: ArrayLike = (0.0, 0.0, 0.0),
        directions: ArrayLike = _AXIAL,
    ) -> Self:
        """The grid whose voxel ``N // 2`` lies at the patient position `centre_mm`.

        `voxel_size_mm` is one number or (z, y, x). The rows of `directions` are the patient-space
        unit vectors of the z, y and x axes; by default superior, posterior and left, which
        can also be written "SPL".
        """
        if isinstance(directions, str):
            rows = [_TOWARDS.get(letter, np.zeros(3)) for letter in directions.upper()]
            if len(rows) != 3 or not np.linalg.det(rows):
                raise InputError(
                    f"the orientation cannot be '{directions}'. "
                    "Give one letter from each of L/R, A/P and S/I."
                )
            directions = rows
        if len(shape) != 3:
            raise InputError(f"a grid needs three sizes (z, y, x), not {shape}. In 2D, z is 1.")
        affine = np.eye(4)
        affine[:3, :3] = np.asarray(directions, float).T * np.asarray(voxel_size_mm, float)
        affine[:3, 3] = np.asarray(centre_mm) - affine[:3, :3] @ (np.array(shape) // 2)
        return cls(shape, affine)

    @property
    def voxel_size_mm(self) -> Array:
        """Along (z, y, x)."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def directions(self) -> Array:
        """Rows: the patient-space unit vectors of the z, y and x axes."""
        return (self.affine[:3, :3] / self.voxel_size_mm).T

    @property
    def centre_mm(self) -> Array:
        """The patient position of voxel ``N // 2``."""
        return self.positions(np.array(self.shape) // 2)

    @property
    def corners_mm(self) -> Array:
        """The patient positions of the eight outermost voxel centres, (8, 3)."""
        return self.positions(np.array(list(np.ndindex(2, 2, 2))) * (np.array(self.shape) - 1))

    def positions(self, indices: ArrayLike | None = None) -> Array:
        """The patient positions (..., 3) of `indices` (..., 3); of every voxel by default."""
        if indices is None:
            indices = np.moveaxis(np.indices(self.shape), 0, -1)
        return np.asarray(indices) @ self.affine[:3, :3].T + self.affine[:3, 3]

    def indices(self, positions_mm: ArrayLike) -> Array:
        """The fractional indices (..., 3) of patient positions (..., 3)."""
        return (np.asarray(positions_mm) - self.affine[:3, 3]) @ np.linalg.inv(
            self.affine[:3, :3]
        ).T

    def slice(self, z: int) -> "Grid":
        """The grid of that one slice."""
        return Grid((1, *self.shape[1:]), self.shifted(z * self.affine[:3, 0]).affine, self.frame)

    def slicing_axes(self) -> list[int]:
        """Those across which a 2D method can work: each with planes of nearly square pixels, or
        else the one whose planes come nearest."""
        aspects = {}
        for axis in range(3):
            if min(np.delete(self.shape, axis)) >= _LEAST_PIXELS:
                sides = np.delete(self.voxel_size_mm, axis)
                aspects[axis] = sides.max() / sides.min()
        thinnest = self.shape.index(min(self.shape))
        square = [axis for axis, aspect in aspects.items() if aspect <= _MOST_ASPECT]
        return square or [min(aspects, key=aspects.__getitem__, default=thinnest)]

    def shifted(self, offset_mm: ArrayLike) -> "Grid":
        """This grid, moved by (left, posterior, superior) millimetres."""
        affine = self.affine.copy()
        affine[:3, 3] += offset_mm
        return Grid(self.shape, affine, self.frame)

    def moved(self, transform: ArrayLike, frame: str = "") -> "Grid":
        """This grid in another `frame`, to which the 4 × 4 `transform` takes its positions."""
        return Grid(self.shape, np.asarray(transform, float) @ self.affine, frame)

    def matches(self, other: "Grid") -> bool:
        """Whether both have the same voxels, to within the rounding of a file header."""
        return self.shape == other.shape and bool(
            np.allclose(self.corners_mm, other.corners_mm, rtol=0, atol=_TOLERANCE_MM)
            and np.allclose(self.affine, other.affine, rtol=0, atol=_TOLERANCE_MM)
        )

    def overlaps(self, other: "Grid") -> bool:
        """Whether the two boxes share any volume (the separating-axis test)."""
        boxes = (self, other)
        mine, theirs = (grid.affine[:3, :3].T * np.array(grid.shape)[:, None] for grid in boxes)
        edges = np.concatenate([mine, theirs])
        axes = np.cross(edges[:, None], edges[None]).reshape(-1, 3)
        axes = axes[np.linalg.norm(axes, axis=1) > 1e-6]
        between = self.corners_mm.mean(axis=0) - other.corners_mm.mean(axis=0)
        reach = np.abs(axes @ edges.T).sum(axis=1) / 2
        return bool((np.abs(axes @ between) < reach * (1 - 1e-9)).all())

    def __str__(self) -> str:
        size = " × ".join(f"{mm:.4g}" for mm in self.voxel_size_mm)
        centre = ", ".join(f"{round(mm, 1) + 0.0:g}" for mm in self.centre_mm)
        return f"{shape_text(self.shape)} voxels of {size} mm, centred at ({centre}) mm"

    def __repr__(self) -> str:
        return f"<Grid of {self}>"


def cropped(grid: Grid, box: tuple[slice, ...]) -> Grid:
    """The grid of those voxels. Each slice has a start and a stop, within the grid."""
    affine = grid.shifted(grid.affine[:3, :3] @ [each.start for each in box]).affine
    return Grid(tuple(each.stop - each.start for each in box), affine, grid.frame)


def resized(grid: Grid, shape: tuple[int, ...]) -> Grid:
    """Fewer or more of the same voxels, around the same voxel N // 2."""
    first = np.array(grid.shape) // 2 - np.array(shape) // 2
    return Grid(shape, grid.shifted(grid.affine[:3, :3] @ first).affine, grid.frame)


def motion_between(before: Grid, after: Grid) -> Array:
    """The 4 × 4 transform by which the one was moved to the other."""
    is_still = np.array_equal(before.affine, after.affine)
    return np.eye(4) if is_still else after.affine @ np.linalg.inv(before.affine)
