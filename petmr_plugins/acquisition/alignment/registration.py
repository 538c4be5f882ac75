"""Rigid registration by mutual information (Mattes et al., IEEE TMI 22, 120, 2003)."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, install_line
from ...base.threads import thread_count
from ...maths.grid import Grid
from ...maths.image import Image
from ...maths.operators.blur import GaussianBlur
from ...maths.resampling import resample
from .search import best_shifts, shared_information

_STARTS = 4
_MOST_RESTARTS = 4
_LEAST_OVERLAP = 0.5
_TURN_DEGREES = 25
_MOST_PADDING = 0.8
_SEARCH_VOXELS, _FINEST_VOXELS = 10_000, 200_000
"""Of the smaller image, for the search over all shifts and for the last refinement."""
_MOST_SEARCHED = 300_000
_THINNEST = 4


def import_simpleitk() -> Any:
    try:
        import SimpleITK
    except ImportError:
        raise InputError(
            f"registration needs SimpleITK. {install_line('register', 'SimpleITK')}"
        ) from None
    return SimpleITK


def register(moving: Image, fixed: Image) -> Array:
    """The rigid 4 × 4 transform that takes positions of `moving` to the same anatomy in `fixed`.

    The two may be of different modalities. If they overlap in one frame of reference, it starts
    from there. If not, it searches all shifts, and turns of up to about 40°.

    Apply it with ``moving.grid.moved(transform, fixed.grid.frame)``, and look at the result.
    """
    import_simpleitk()
    for image in (moving, fixed):
        values = image.magnitude().array
        if min(image.grid.shape) < _THINNEST or not np.isfinite(values).all() or not np.ptp(values):
            raise InputError(
                f"registration needs finite images with some contrast, at least {_THINNEST} slices "
                "thick. Give a transform instead."
            )
    # Points of the smaller one are looked up in the larger, so that most of them lie in both.
    is_inverse = _volume(fixed) < _volume(moving)
    blur_mm = 1.3 * max(np.median(each.grid.voxel_size_mm) for each in (moving, fixed))
    small, large = (
        _prepared(each, blur_mm) for each in (moving, fixed)[:: -1 if is_inverse else 1]
    )
    coarse_mm = max(_volume(small) / _SEARCH_VOXELS, _volume(large) / _MOST_SEARCHED) ** (1 / 3)
    finest_mm = min(coarse_mm, max((_volume(small) / _FINEST_VOXELS) ** (1 / 3), blur_mm / 2))
    near = _upright(small, coarse_mm)
    inside = np.isfinite(_seen(large, near, np.eye(4)))[np.isfinite(near.array)].mean()
    found = np.eye(4)
    if inside < _LEAST_OVERLAP or len({moving.grid.frame, fixed.grid.frame} - {""}) > 1:
        found = _searched(_flattened(small), _flattened(large), coarse_mm)
    for voxel_mm in (coarse_mm, np.sqrt(coarse_mm * finest_mm), finest_mm):
        near = _upright(small, voxel_mm)
        for _ in range(_MOST_RESTARTS):  # the steps shrink for good at the first ridge
            start, found = (
                found,
                _refined(near, _upright(large, voxel_mm, small.grid.moved(found)), found),
            )
            moved = small.grid.moved(found).corners_mm - small.grid.moved(start).corners_mm
            if np.abs(moved).max() < voxel_mm / 4:
                break
    return np.linalg.inv(found) if is_inverse else found


def _searched(small: Image, large: Image, voxel_mm: float) -> Array:
    """The best place for `small`, out of all shifts, as it is and turned about each axis."""
    from scipy.spatial.transform import Rotation

    whole, centre, scored = _upright(large, voxel_mm), small.grid.centre_mm, []
    for vector in (np.zeros(3), *np.eye(3), *-np.eye(3)):
        turn = np.eye(4)
        turn[:3, :3] = Rotation.from_rotvec(vector * _TURN_DEGREES, degrees=True).as_matrix()
        turn[:3, 3] = centre - turn[:3, :3] @ centre
        turned = _upright(replace(small, grid=small.grid.moved(turn)), voxel_mm)
        for merit, shift in best_shifts(turned, whole, 2):
            scored.append((merit, turn + np.outer([*shift, 0], (0, 0, 0, 1))))
    near = _upright(small, voxel_mm)
    refined = [
        _refined(near, _upright(large, voxel_mm, small.grid.moved(start)), start)
        for _, start in sorted(scored, key=lambda pair: -pair[0])[:_STARTS]
    ]
    return max(refined, key=lambda each: shared_information(near.array, _seen(large, near, each)))


def _flattened(image: Image) -> Image:
    """Bright values compressed, so that the body's outline counts and not only a hot spot."""
    values = image.array
    knee = 2 * np.median(values[values > np.nanmean(values) / 2])
    return replace(image, array=values / (values + knee) * (1 + knee))


def _seen(large: Image, small: Image, transform: Array) -> Array:
    return resample(large, small.grid.moved(transform), outside=np.nan).array


def _volume(image: Image) -> float:
    return float(abs(np.linalg.det(image.grid.affine)) * np.prod(image.grid.shape))


def _prepared(image: Image, blur_mm: float) -> Image:
    """From 0 to 1, as blurred as the coarser image, and NaN where a resampling padded it."""
    from scipy.ndimage import binary_dilation, binary_opening

    values = image.magnitude().array
    known = np.ones(values.shape, bool)
    # Where air has noise, exact zeros were never measured. Elsewhere they are the air.
    is_zero, is_dark = values == 0, np.abs(values) < image.intensity / 10
    if 0 < np.count_nonzero(is_zero) < _MOST_PADDING * np.count_nonzero(is_dark):
        known = ~binary_dilation(binary_opening(is_zero), iterations=2)
    low, high = np.percentile(values, (0.1, 99.9))
    values = ((values - low) / ((high - low) or np.ptp(values))).clip(0, 1)
    extra_mm = np.sqrt((blur_mm**2 - (1.3 * image.grid.voxel_size_mm) ** 2).clip(0))
    blur = GaussianBlur(image.grid, extra_mm)
    values = blur(values * known) / np.maximum(blur(known), 1e-6)
    return Image(np.where(known, values, np.nan), image.grid)


def _upright(image: Image, voxel_mm: float, around: Grid | None = None) -> Image:
    """On cubic voxels along the patient's axes, with NaN outside; over `around`, if given."""
    low, high = image.grid.corners_mm.min(axis=0), image.grid.corners_mm.max(axis=0)
    if around is not None:
        low, high = (
            around.corners_mm.min(axis=0) - 8 * voxel_mm,
            around.corners_mm.max(axis=0) + 8 * voxel_mm,
        )
    shape = np.maximum((high - low) // voxel_mm + 1, _THINNEST).astype(int)
    centre = (low + high) / 2 + (1 - shape % 2) * voxel_mm / 2
    return resample(image, Grid.centred(tuple(shape[::-1]), voxel_mm, centre), outside=np.nan)


def _refined(small: Image, large: Image, start: Array) -> Array:
    sitk = import_simpleitk()

    def converted(image: Image, array: Array) -> Any:
        result = sitk.GetImageFromArray(array)
        result.SetSpacing(image.grid.voxel_size_mm.tolist())
        result.SetOrigin(image.grid.positions((0, 0, 0)).tolist())
        return result

    centre, voxel_mm = small.grid.centre_mm, float(small.grid.voxel_size_mm[0])
    transform = sitk.Euler3DTransform()
    transform.SetCenter(centre.tolist())
    transform.SetMatrix(start[:3, :3].ravel().tolist(), 1e-6)
    transform.SetTranslation((start[:3, :3] @ centre + start[:3, 3] - centre).tolist())
    method = sitk.ImageRegistrationMethod()
    method.SetNumberOfThreads(thread_count())
    method.SetMetricAsMattesMutualInformation(32)
    method.SetMetricUseFixedImageGradientFilter(False)
    method.SetMetricUseMovingImageGradientFilter(False)
    method.SetMetricFixedMask(converted(small, np.isfinite(small.array).astype(np.uint8)))
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(voxel_mm / 2, voxel_mm / 50, 50, 0.6, 1e-9)
    # One unit of each parameter then moves a typical point by a millimetre.
    radius_squared = float(np.mean((small.grid.corners_mm - centre) ** 2))
    method.SetOptimizerScales([radius_squared] * 3 + [1.0] * 3)
    method.SetInitialTransform(transform, inPlace=True)
    shown = sitk.ProcessObject.GetGlobalWarningDisplay()
    sitk.ProcessObject.SetGlobalWarningDisplay(False)
    try:
        method.Execute(*(converted(each, _filled(each.array)) for each in (small, large)))
    except RuntimeError:  # they slid apart from this start
        return start
    finally:
        sitk.ProcessObject.SetGlobalWarningDisplay(shown)
    result = np.eye(4)
    result[:3, :3] = np.reshape(transform.GetMatrix(), (3, 3))
    result[:3, 3] = centre + transform.GetTranslation() - result[:3, :3] @ centre
    return result


def _filled(values: Array) -> Array:
    """The unknown as one ordinary value. Were it masked out instead, a limb would gain by sliding
    along itself, out of the other image."""
    known = np.isfinite(values)
    return np.where(known, values, np.median(values[known]) if known.any() else 0)
