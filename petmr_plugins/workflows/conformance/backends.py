"""The checks of a backend's projector and non-uniform Fourier transform."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ...acquisition.mr.direct import DirectTransform
from ...acquisition.pet.projection import pet_projector
from ...maths.operators.base import LinearOperator
from ...maths.operators.blur import GaussianBlur
from ...model.priors import Images
from ...plugins.backends import MrBackend, PetBackend, ScatterBackend
from .calculus import check_adjoint, noise_like
from .findings import Checks, Fault, Skip
from .manners import check_repeatable, check_unchanged, distance
from .samples import SLICE, VOLUME, phantom

Make = Callable[[], LinearOperator]

_OTHER_PROJECTOR, _ROUNDING = 0.08, 1e-3


def backend_cases(backend: object) -> dict[str, Checks]:
    cases = {}
    if isinstance(backend, PetBackend):
        cases["a volume of odd sizes"] = _projector_checks(backend, is_flat=False)
        cases["one slice of even sizes"] = _projector_checks(backend, is_flat=True)
    if isinstance(backend, MrBackend):
        for shape in ((13,), (10, 9), (7, 6, 8)):
            cases[f"an image of shape {shape}"] = _nufft_checks(backend, shape)
    if not cases and isinstance(backend, ScatterBackend):
        raise Skip("an estimate of scatter has no check")
    if not cases:
        raise Fault("it has neither projector(geometry, grid) nor nufft(points, shape)")
    return cases


def _projector_checks(backend: PetBackend, *, is_flat: bool) -> Checks:
    geometry = SLICE if is_flat else VOLUME
    grid = geometry.grid((1, 18, 18) if is_flat else None)
    make = cache(partial(backend.projector, geometry, grid))
    image = GaussianBlur(grid, 8)(phantom(grid).array)

    def check_integrals() -> None:
        found, expected = make()(image.copy()), pet_projector(geometry, grid)(image)
        if (gap := distance(found, expected)) > _OTHER_PROJECTOR:
            raise Fault(
                f"its line integrals differ by {gap:.0%} from the native projector's, and sum to "
                f"{found.sum() / expected.sum():.3g} times as much. They must be in millimetres, "
                "as (view, bin, plane), with the angles and offsets of the geometry"
            )

    def check_parts() -> None:
        whole = make()(image.copy())
        if distance(make().restricted(image != 0)(image.copy()), whole) > _ROUNDING:
            raise Fault("restricted() changes the projection of an image within its support")
        for views, part in make().split(2) if make().views > 1 else ():
            if distance(part(image.copy()), whole[views]) > _ROUNDING:
                raise Fault("a subset does not give the same views as the whole projection")
            check_adjoint("a subset", part)

    yield from _operator_checks("projector()", make, grid.shape, geometry.shape, np.float32)
    yield "projector() gives line integrals in millimetres", check_integrals
    yield "projector() agrees with its subsets", check_parts


def _nufft_checks(backend: MrBackend, shape: tuple[int, ...]) -> Checks:
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (60, len(shape)))
    make = cache(partial(backend.nufft, points.copy(), shape))

    def check_transform() -> None:
        image = noise_like(shape, np.dtype(np.complex64))
        found, expected = make()(image.copy()), DirectTransform(points, shape)(image)
        if (gap := distance(found, expected)) > 10 * _ROUNDING:
            raise Fault(
                f"it differs by {gap:.0%} from Σ x_r exp(−2πi k · (r − N // 2)) / √(voxels), and "
                f"is {np.linalg.norm(found) / np.linalg.norm(expected):.3g} times as large. Check "
                "the sign, the origin and the scale; k is in cycles per voxel"
            )

    yield from _operator_checks("nufft()", make, shape, (len(points),), np.complex64)
    yield "nufft() is the Fourier transform", check_transform


def _operator_checks(
    what: str, make: Make, source: tuple[int, ...], target: tuple[int, ...], kind: type
) -> Checks:
    dtype = np.dtype(kind)
    arrays = {"x": noise_like(source, dtype), "y": noise_like(target, dtype, 1)}

    def both_ways(given: Images) -> Images:
        return {"forward": make()(given["x"]), "adjoint": make().H(given["y"])}

    def check_shapes() -> None:
        if not isinstance(operator := make(), LinearOperator):
            raise Fault(f"it gave a {type(operator).__name__}, and no LinearOperator")
        if (operator.input_shape, operator.output_shape, operator.dtype) != (source, target, dtype):
            raise Fault(f"it gave {operator}, where {source} -> {target}, {dtype} is needed")
        for way, result in both_ways({k: v.copy() for k, v in arrays.items()}).items():
            if not math.isfinite(np.abs(result).max()):
                raise Fault(f"its {way} gave NaN or infinite values")

    yield f"{what} has the right shapes and type", check_shapes
    yield f"{what} leaves its inputs alone", partial(check_unchanged, what, both_ways, arrays)
    yield f"{what} is repeatable", partial(check_repeatable, what, both_ways, arrays)
    yield f"{what} has an exact adjoint", lambda: check_adjoint(what, make())
