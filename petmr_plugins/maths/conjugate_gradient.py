"""Preconditioned conjugate gradients (Hestenes and Stiefel, 1952)."""

from collections.abc import Callable, Iterator
from itertools import repeat

from ..base.arrays import Array, combined, inner

_ROUNDING = 1e-6


def conjugate_gradient(
    hessian: Callable[[Array], Array],
    x: Array,
    residual: Array,
    precondition: Callable[[Array], Array] = lambda residual: residual,
    moved: Callable[[Array, float], None] = lambda x, length: None,
) -> Iterator[Array]:
    """Successive iterates, without end, towards H x = b. `residual` is b − H x at the start.

    `moved` is told each iterate, and how far it went along what `hessian` was last given.
    """
    # A residual of unit size keeps float32 products in range, whatever the data's unit.
    unit = float(abs(residual).max()) or 1.0
    residual = residual / unit
    direction = precondition(residual)
    energy = first_energy = inner(residual, direction)
    # Past float32's precision, further steps would only amplify rounding in the null space.
    while energy > _ROUNDING**2 * first_energy:
        product = hessian(direction)
        curvature = inner(direction, product)
        if curvature <= 0:
            break
        step = energy / curvature
        x = combined(x, step * unit, direction)
        moved(x, step * unit)
        yield x
        residual = combined(residual, -step, product)
        preconditioned = precondition(residual)
        energy, previous = inner(residual, preconditioned), energy
        direction = combined(preconditioned, energy / previous, direction)
    yield from repeat(x if energy == energy else x * energy)  # NaN must reach the loop's guard
