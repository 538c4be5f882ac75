"""Convolution by FFT, with a real spectrum."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..arrays import Array
from ..threads import in_threads


class SpectralFilter:
    """Pads its input with zeros to the shape of `spectrum`, filters it, and crops it again.

    The axes are padded and cropped one at a time, so rows that are all zero are never transformed.
    That, and vectors across rows, make it nearly twice as fast as SciPy's n-D transforms.
    """

    def __init__(self, spectrum: Array) -> None:
        from ..kernels.fft import LANES

        self._sizes = spectrum.shape
        rows = (spectrum / np.float32(spectrum.size)).reshape(len(spectrum), -1)
        if rows.shape[1] == 1:
            rows = rows.repeat(LANES, axis=1)  # the lanes then hold different items
        tiles = np.pad(rows, ((0, 0), (0, -rows.shape[1] % LANES))).reshape(len(rows), -1, LANES)
        self._gains = np.ascontiguousarray(tiles.swapaxes(0, 1), np.float32)

    def seen_by(self, maps: Array, items: Array) -> Array:
        """Σ_c maps_c* filter(maps_c items), for `maps` with a first axis of coils."""
        from ..kernels.fft import filter_seen_planes

        result = np.zeros(items.shape, np.complex64)
        if len(self._sizes) == 2 and self._sizes[1] > 1 and len(items) > 1:
            plans = map(_plan, self._sizes)
            work = partial(filter_seen_planes, maps, items, *plans, self._gains, result)
            in_threads(work, len(items), pieces=8)
        else:
            for coil in maps:
                result += coil.conj() * self(coil * items)
        return result

    def __call__(self, items: Array) -> Array:
        """`items` is C-ordered complex64, with one leading axis more. It may be overwritten."""
        from ..kernels import fft

        def run(kernel: Callable[[int, int], None], lines: Array) -> None:
            before, _, after = lines.shape
            tiles = -(-before // fft.LANES) if after == 1 else before * -(-after // fft.LANES)
            in_threads(kernel, tiles)

        def along(axis: int, source: Array, length: int, *, is_back: bool) -> Array:
            roots, radices, places = _plan(self._sizes[axis - 1])
            shape = (*source.shape[:axis], length, *source.shape[axis + 1 :])
            target = source if shape == source.shape else np.empty(shape, np.complex64)
            plan, lines = (roots, radices, places[int(is_back)]), _around(axis, source)
            run(partial(fft.transform, lines, *plan, _around(axis, target)), lines)
            return target

        shape, axes = items.shape, range(2, items.ndim)
        for axis in reversed(axes):
            items = along(axis, items, self._sizes[axis - 1], is_back=False)
        lines = _around(1, items)
        run(partial(fft.convolve, lines, *_plan(self._sizes[0]), self._gains), lines)
        for axis in axes:
            items = along(axis, items, shape[axis], is_back=True)
        return items


def _around(axis: int, array: Array) -> Array:
    return array.reshape(math.prod(array.shape[:axis]), array.shape[axis], -1)


@cache
def _plan(size: int) -> tuple[Array, Array, Array]:
    """The roots of unity, the radices, and the row in which the transform leaves each frequency
    and its negative."""
    radices, rest = [], size
    for radix in (4, 2, *range(3, size + 1, 2)):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    places = np.arange(size).reshape(radices).T.reshape(-1)
    roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
    return roots, np.array(radices, np.int64), np.stack([places, places[-np.arange(size)]])
