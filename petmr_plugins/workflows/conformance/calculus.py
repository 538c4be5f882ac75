"""Mathematical claims, tested against their definitions."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

import numpy as np

from ...base.arrays import Array, inner
from ...maths.operators.base import LinearOperator
from ...maths.penalties import QuadraticPenalty
from ...model.priors import Images
from .findings import Fault
from .manners import copies, distance

_STEPS, _DOUBLE_STEPS = (3e-2, 1e-2, 3e-3, 1e-3), (1e-5, 1e-7)
_SLACK, _ROUNDING = 0.02, 3e-7
_ADJOINT = 1e-3


def noise_like(shape: tuple[int, ...], dtype: np.dtype, seed: int = 0) -> Array:
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imaginary if dtype.kind == "c" else real).astype(dtype)


def check_gradient(what: str, value: Callable[[Array], float], slope: Array, x: Array) -> None:
    """Against central differences, of which the best step counts."""
    size = abs(value(x.copy()))
    for part, unit in (("real", 1), ("imaginary", 1j))[: 1 + np.iscomplexobj(x)]:
        own = (slope / unit).real.astype(np.float64)
        for place, signs in _directions(own):
            direction = signs * np.abs(x)  # in proportion, so that PET stays positive
            claimed, found = np.sum(own * direction), []
            slack = _SLACK * max(abs(claimed), float(np.linalg.norm(own * direction)))
            for difference, rounding in _differences(value, x, unit * direction):
                found.append(difference)
                if abs(difference - claimed) <= slack + rounding * size:
                    break
            else:
                where = f"{what}, in its {part} part," if np.iscomplexobj(x) else what
                raise Fault(f"{where} {_slope_fault(claimed, found[2], place, part)}")


def _differences(
    value: Callable[[Array], float], x: Array, direction: Array
) -> Iterator[tuple[float, float]]:
    """Each with its rounding, over the value. A narrow potential needs the shortest steps, and so
    double precision, which not every plugin takes."""
    for step in _STEPS:
        move = (step * direction).astype(x.dtype)
        yield (value(x + move) - value(x - move)) / (2 * step), _ROUNDING / step
    for step in _DOUBLE_STEPS:
        rise = math.nan
        with suppress(Exception):
            rise = value(x + step * direction) - value(x - step * direction)
        yield rise / (2 * step), 0


def _directions(slope: Array) -> Iterator[tuple[str, Array]]:
    signs = np.random.default_rng(0).choice([-1.0, 1.0], slope.shape)
    uphill, on_face = np.where(slope == 0, signs, np.sign(slope)), np.ones(slope.shape)
    on_face[tuple(slice(1, -1) if size > 2 else slice(None) for size in slope.shape)] = 0
    yield "uphill", uphill
    yield "at the edges of the array", uphill * on_face
    yield "in a random direction", signs


def _slope_fault(claimed: float, found: float, place: str, part: str) -> str:
    if place == "uphill" and claimed and abs(found / claimed + 1) < 0.1:
        cure = "Return ∂R/∂Re + i ∂R/∂Im, not its conjugate" if part == "imaginary" else "Negate it"
        return f"has the wrong sign: the value falls where it says that it rises. {cure}"
    if place == "uphill" and claimed and found / claimed > 0:
        return (
            f"is {claimed / found:.3g} times the slope that the value shows. Look for a factor "
            "or a term that only one of the two has, and at the edges of the array"
        )
    return (
        f"is not the derivative of the value: {place} it gives a slope of {claimed:.4g}, and "
        f"finite differences give {found:.4g}"
    )


def check_adjoint(what: str, operator: LinearOperator) -> None:
    x = noise_like(operator.input_shape, operator.dtype)
    forward = operator(x.copy())
    size = math.sqrt(inner(forward, forward) / forward.size)
    # With A x as y the product is large, and shows a wrong factor; noise shows all else.
    for y in (forward, size * noise_like(forward.shape, forward.dtype, 1)):
        left, right = np.vdot(y.astype(complex), forward), np.vdot(operator.H(y.copy()), x + 0j)
        if not abs(left - right) <= _ADJOINT * max(abs(left), size**2 * math.sqrt(y.size)):
            ratio = np.real_if_close(right / (left or 1), 1e-3)
            raise Fault(
                f"the adjoint of {what} is not the conjugate transpose of its forward: ⟨x, Aᴴ y⟩ "
                f"is {ratio:.4g} times ⟨A x, y⟩. Apply each step's own adjoint, in reverse order, "
                "with the same factors and with complex ones conjugated"
            )


def check_prox(
    what: str, value: Callable[[Images], float], z: Images, x: Images, steps: Mapping[str, float]
) -> None:
    """No point near `z` may do much better. An iterative proximal map need not be exact."""

    def cost(point: Images) -> float:
        moves = {name: point[name] - x[name] for name in x}
        return value(copies(point)) + sum(inner(d, d) / (2 * steps[n]) for n, d in moves.items())

    reached, unmoved = cost(z), cost(x)
    if not math.isfinite(reached):
        raise Fault(f"{what} gives a point where the value is not finite")
    gain = unmoved - reached if math.isfinite(unmoved) else reached
    for name in x:
        rivals = {
            "nearer to the input": [z[name] + t * (x[name] - z[name]) for t in (1, 0.3, 0.1)],
            "further from the input": [z[name] + t * (z[name] - x[name]) for t in (1, 0.3, 0.1)],
            "that is scaled a little": [z[name] * factor for factor in (0.97, 0.997, 1.003)],
        }
        for place, points in rivals.items():
            best = min(cost({**z, name: point}) for point in points)
            if best < reached - _SLACK * abs(gain) - 10 * _ROUNDING * abs(reached):
                raise Fault(
                    f"{what} does not minimise value(z) + ‖z − x‖² / (2 step): for '{name}', a "
                    f"point {place} gives {best:.5g}, against its {reached:.5g}. Check the sign, "
                    "and how the step and the weight enter"
                )


def check_quadratic(what: str, penalty: QuadraticPenalty, x: Array) -> None:
    slope = penalty.gradient(x.copy())
    check_gradient(f"gradient() of {what}", penalty.value, slope, x)
    direction = noise_like(x.shape, x.dtype) * np.abs(x).mean()
    if distance(penalty.hessian(direction.copy()), penalty.gradient(x + direction) - slope) > 1e-3:
        raise Fault(f"hessian(d) of {what} is not gradient(x + d) − gradient(x)")
    majorant = penalty.majorant + np.float32(1e-9 * penalty.majorant.max() or 1)
    for _ in range(20):  # the power method finds the direction that tests the bound hardest
        product = penalty.hessian(direction.copy())
        curvature, bound = inner(direction, product), inner(direction, majorant * direction)
        if not -_SLACK * bound <= curvature <= (1 + _SLACK) * bound:
            raise Fault(
                f"the curvature of {what} reaches {curvature / bound:.3g} times its majorant. It "
                "must lie from 0 to 1, or EM steps may go uphill"
            )
        direction = product / majorant
        direction /= np.abs(direction).max() or 1
