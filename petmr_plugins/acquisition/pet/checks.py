"""PET inputs that would give a wrong image: refused if surely wrong, and else announced."""

from collections.abc import Mapping

import numpy as np

from ...base.arrays import Array, check_counts
from ...base.errors import InputError, warn
from ...maths.grid import Grid
from ...maths.image import Image
from ...model.data.geometry import SinogramGeometry
from ...model.data.sinogram import Sinogram
from .conventions import check_not_inverse

_PLAUSIBLE_MU = (0.03, 2.5)
"""In 1/cm, for a μ-map's maximum. Water has 0.096 at 511 keV, and lead 1.8."""
_DENSEST_BODY = 0.5
NO_HARDWARE = (
    "Without those of the table and the coils, expect the activity to be too low, by up to about "
    "20% near them. Add the scanner's own to mu_map."
)


def check_pet_inputs(
    data: Sinogram,
    *,
    norm: Sinogram | None,
    background: Sinogram | None,
    randoms: Sinogram | None,
    scatter: Sinogram | str | None,
    labels: Mapping[str, str] | None = None,
) -> None:
    """Refuse inputs that do not belong together. `labels` say where each one came from."""

    def label(key: str) -> str:
        return (labels or {}).get(key, key)

    check_counts(data.array, label("data"))
    if norm is not None:
        check_companion(norm, data, label("norm"), is_norm=True)
        check_not_inverse(norm, label("norm"))
    if background is not None and (randoms is not None or scatter is not None):
        raise InputError(
            f"{label('background')} is randoms and scatter together, and one of those is given "
            "too. Give either the sum or its parts."
        )
    expected, measured, names = 0.0, data.array.sum(dtype=np.float64), []
    for key, part in (("background", background), ("randoms", randoms), ("scatter", scatter)):
        if isinstance(part, Sinogram):
            check_companion(part, data, label(key))
            expected += part.array.sum(dtype=np.float64)
            names.append(label(key))
    if expected >= measured:
        raise InputError(
            f"{' with '.join(names)} sums to {expected:.4g}, more than the data's "
            f"{measured:.4g}. Give the expected background of this same scan, in counts. One "
            "that the norm multiplies is an additive_term."
        )


def check_companion(other: Sinogram, data: Sinogram, label: str, *, is_norm: bool = False) -> None:
    """`other` must have the bins of `data`; a norm may lack time of flight."""
    if other.geometry.tof_bins not in (data.geometry.tof_bins, int(is_norm)):
        raise InputError(
            f"{label} has {other.geometry.tof_bins} time-of-flight bins but the "
            f"data has {data.geometry.tof_bins}. Use one with the same bins."
        )
    _check_layout(other.geometry, data.geometry, label)
    check_counts(other.array, label, may_be_empty=not is_norm)


def check_mu_map(mu_map: Image, label: str) -> None:
    cure = 'Convert it to 1/cm, or state its unit (Siemens DICOM μ-maps: "1e-4/cm").'
    check_counts(mu_map.array, label, may_be_empty=True)
    if mu_map.array.max() > _PLAUSIBLE_MU[1]:
        raise InputError(
            f"{label} reaches {mu_map.array.max():.4g}, which no material does in 1/cm "
            f"at 511 keV (water: 0.096). {cure}"
        )
    if mu_map.intensity > _DENSEST_BODY:
        raise InputError(
            f"{label} is mostly {mu_map.intensity:.3g}, far denser than a body in 1/cm "
            f"at 511 keV (water: 0.096). {cure}"
        )


def check_in_view(mu_map: Image, geometry: SinogramGeometry, label: str) -> None:
    # Hardware may lie outside the image, yet inside the ring.
    scanner = geometry.scanner
    size_mm = (scanner.rings * scanner.ring_spacing_mm, *(2 * scanner.radius_mm,) * 2)
    if not mu_map.grid.overlaps(geometry.grid((1, 1, 1), size_mm)):
        raise InputError(
            f"{label} lies outside the PET field of view: it has {mu_map.grid}. "
            "Check its position, or set offset_mm."
        )


def _check_layout(given: SinogramGeometry, needed: SinogramGeometry, label: str) -> None:
    cures = ("view mashing", "tangential trimming", "span and ring difference")
    for axis, has, needs, cure in zip(
        ("views", "bins", "planes"), given.shape[:3], needed.shape[:3], cures, strict=True
    ):
        if has != needs:
            raise InputError(
                f"{label} has {has} {axis} but the data has {needs}. Use one with the same {cure}."
            )
    same_lines = (
        given.segments == needed.segments
        and np.allclose(given.bin_offsets_mm, needed.bin_offsets_mm, atol=0.05)
        and np.allclose(given.angles, needed.angles, atol=1e-3)
        and np.isclose(given.scanner.ring_spacing_mm, needed.scanner.ring_spacing_mm, rtol=1e-3)
    )
    if not same_lines:
        raise InputError(
            f"{label} has the data's shape but other lines of response. Use one from the same "
            "scanner, with the same segments and arc correction."
        )


def note_mu_map(mu_map: Image, grid: Grid) -> None:
    if mu_map.array.max() < _PLAUSIBLE_MU[0]:
        warn(
            f"the μ-map reaches only {mu_map.array.max():.3g}. It is taken to be in 1/cm, where "
            "water is 0.096; if it is in 1/mm, multiply it by 10."
        )
    mu_grid = mu_map.grid
    heights = grid.positions([(plane, 0, 0) for plane in range(grid.shape[0])])[:, 2]
    middle, half = (
        mu_grid.corners_mm[:, 2].mean(),
        np.abs(mu_grid.affine[2, :3]) @ mu_grid.shape / 2,
    )
    if (missing := np.count_nonzero(np.abs(heights - middle) > half)) > 0.05 * len(heights):
        warn(
            f"the μ-map does not reach {missing} of the {len(heights)} PET planes. They are taken "
            "as air, so any activity there is underestimated."
        )


def note_truncation(data: Sinogram, background: Array | None, grid: Grid) -> None:
    """Activity outside the image would pile up at its edge."""
    first, size = data.geometry.gantry_axes(grid)
    reach_mm = np.abs([first - size / 2, first + size * (np.array(grid.shape) - 0.5)])[:, 1:].min()
    others = (0, *range(2, data.array.ndim))
    profile = data.array.sum(axis=others, dtype=np.float64)
    if background is not None:
        profile -= background.sum(axis=others, dtype=np.float64)
    beyond = np.abs(data.geometry.bin_offsets_mm) > reach_mm
    if beyond.any() and (share := profile[beyond].sum() / profile.sum()) > 0.1:
        warn(
            f"{share:.0%} of the PET counts pass outside the image, which reaches {reach_mm:.0f} "
            "mm from the axis. Enlarge its shape or voxel_size_mm, or give the background."
        )
