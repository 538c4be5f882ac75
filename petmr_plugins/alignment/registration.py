"""Rigid registration by mutual information (Mattes et al., IEEE Trans. Med. Imaging 22, 120, 2003)."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..grid import Grid
from ..image import Image
from ..resampling import resample
from ..threads import thread_count
from .search import best_shifts, shared_information

_STARTS = 5
_SEARCH_VOXELS, _FINEST_VOXELS = 20_000, 300_000
"""Of the smaller image, for the search over all shifts and for the last refinement."""
_MOST_SEARCHED = 1_000_000
_THINNEST = 4


def import_simpleitk() -> Any:
    try:
        import SimpleITK
    except ImportError:
        raise InputError(
            "registration needs SimpleITK. Install it with: pip install '.[register]' in a clone "
            "of petmr-plugins, or pip install SimpleITK."
        ) from None
    return SimpleITK


def register(moving: Image, fixed: Image) -> Array:
    """The rigid 4 × 4 transform that takes positions of `moving` to the same anatomy in `fixed`.

    The two may be of different modalities, and far apart; they should be turned by less than about
    20°. Apply it with ``moving.grid.moved(transform, fixed.grid.frame)``, and look at the result.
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
    small, large = sorted((_equalised(moving), _equalised(fixed)), key=_volume)
    is_inverse = _volume(fixed) < _volume(moving)
    coarse_mm = max(_volume(small) / _SEARCH_VOXELS, _volume(large) / _MOST_SEARCHED) ** (1 / 3)
    finest_mm = max((_volume(small) / _FINEST_VOXELS) ** (1 / 3), *(each.grid.voxel_size_mm.min() / 2 for each in (small, large)))
    pair = (_upright(small, coarse_mm), _upright(large, coarse_mm))
    starts = [np.eye(4)] if small.grid.overlaps(large.grid) else []
    for shift in best_shifts(*pair, _STARTS):
        starts.append(np.eye(4))
        starts[-1][:3, 3] = shift

    def merit(transform: Array) -> float:
        seen = resample(pair[1], pair[0].grid.moved(transform), outside=np.nan)
        return shared_information(pair[0].array, seen.array)

    best = max((_refined(*pair, start) for start in starts), key=merit)
    for voxel_mm in (np.sqrt(coarse_mm * finest_mm), finest_mm):
        best = _refined(_upright(small, voxel_mm), _upright(large, voxel_mm, small.grid.moved(best)), best)
    return np.linalg.inv(best) if is_inverse else best


def _volume(image: Image) -> float:
    return float(abs(np.linalg.det(image.grid.affine)) * np.prod(image.grid.shape))


def _equalised(image: Image) -> Image:
    """Values from 0 to 1, on a scale that a bladder or a tumour does not take up."""
    values = image.magnitude().array
    values = values - min(0, np.percentile(values, 1))
    body = values[values > values.mean() / 2]
    return replace(image, array=(values / (values + np.median(body))).clip(0))


def _upright(image: Image, voxel_mm: float, around: Grid | None = None) -> Image:
    """On cubic voxels along the patient's axes, with NaN outside; only near `around`, if given."""
    low, high = image.grid.corners_mm.min(axis=0), image.grid.corners_mm.max(axis=0)
    if around is not None:
        low = np.maximum(low, around.corners_mm.min(axis=0) - 12 * voxel_mm)
        high = np.minimum(high, around.corners_mm.max(axis=0) + 12 * voxel_mm)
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
    method.SetMetricMovingMask(converted(large, np.isfinite(large.array).astype(np.uint8)))
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(voxel_mm / 2, voxel_mm / 100, 100, 0.6, 1e-9)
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
    """NaN replaced by the nearest value, so that the field of view's edge is no feature."""
    from scipy.ndimage import distance_transform_edt

    if not (outside := np.isnan(values)).any():
        return values
    return values[tuple(distance_transform_edt(outside, return_distances=False, return_indices=True))]
