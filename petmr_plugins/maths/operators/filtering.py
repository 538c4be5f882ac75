"""Convolution by FFT, with a real spectrum."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...base.arrays import Array
from ...base.threads import in_threads

_OTHER_WORK = 5
"""The copies, and the transforms along other axes, take as long as this many short stages."""


class SpectralFilter:
    """Pads its input with zeros to the shape of `spectrum`, filters it, and crops it again.

    The axes are padded and cropped one at a time, so rows that are all zero are never transformed.
    That, and vectors across rows, make it nearly twice as fast as SciPy's n-D transforms.
    """

    def __init__(self, spectrum: Array) -> None:
        from ...kernels.butterflies import LANES, plan

        self._sizes, self._plans = spectrum.shape, [plan(size) for size in spectrum.shape]
        rows = (spectrum / np.float32(spectrum.size)).reshape(len(spectrum), -1)
        if rows.shape[1] == 1:
            rows = rows.repeat(LANES, axis=1)  # the lanes then hold different items
        tiles = np.pad(rows, ((0, 0), (0, -rows.shape[1] % LANES))).reshape(len(rows), -1, LANES)
        self._gains = np.ascontiguousarray(tiles.swapaxes(0, 1), np.float32)

    def seen_by(self, maps: Array, items: Array) -> Array:
        """Σ_c maps_c* filter(maps_c items), for `maps` with a first axis of coils."""
        from ...kernels.fft import filter_seen_planes

        result = np.zeros(items.shape, np.complex64)
        if len(self._sizes) == 2 and self._sizes[1] > 1 and len(items) > 1:
            work = partial(filter_seen_planes, maps, items, *self._plans, self._gains, result)
            in_threads(work, len(items), pieces=8)
        else:
            for coil in maps:
                result += coil.conj() * self(coil * items)
        return result

    def __call__(self, items: Array) -> Array:
        """`items` is C-ordered complex64, with one leading axis more. It may be overwritten."""
        from ...kernels import fft
        from ...kernels.butterflies import LANES

        def run(kernel: Callable[[int, int], None], lines: Array) -> None:
            before, _, after = lines.shape
            tiles = -(-before // LANES) if after == 1 else before * -(-after // LANES)
            in_threads(kernel, tiles)

        def along(axis: int, source: Array, length: int, *, is_back: bool) -> Array:
            shape = (*source.shape[:axis], length, *source.shape[axis + 1 :])
            target = source if shape == source.shape else np.empty(shape, np.complex64)
            plan, lines = self._plans[axis - 1], _around(axis, source)
            run(partial(fft.transform, lines, plan, is_back, _around(axis, target)), lines)
            return target

        shape, axes = items.shape, range(2, items.ndim)
        for axis in reversed(axes):
            items = along(axis, items, self._sizes[axis - 1], is_back=False)
        lines = _around(1, items)
        run(partial(fft.convolve, lines, self._plans[0], self._gains), lines)
        for axis in axes:
            items = along(axis, items, shape[axis], is_back=True)
        return items


def _around(axis: int, array: Array) -> Array:
    return array.reshape(math.prod(array.shape[:axis]), array.shape[axis], -1)


def padded_length(extent: int) -> int:
    """A quick length on which no convolution of `extent` values wraps around."""
    return min(range(2 * extent - 1, 2 * extent + extent // 4), key=_cost)


def with_quick_length(spectrum: Array, axis: int, extent: int) -> Array:
    """The same filter for inputs of that `extent` along `axis`. A length with a large prime factor
    is slow: its kernel is then laid out on a longer one."""
    from scipy import fft

    size, length = spectrum.shape[axis], padded_length(extent)
    if _cost(size) <= _cost(length):
        return spectrum
    lags = np.arange(1 - extent, extent)
    kernel = np.moveaxis(fft.ifft(spectrum, axis=axis), axis, 0)
    longer = np.zeros((length, *kernel.shape[1:]), kernel.dtype)
    longer[lags] = kernel[lags]
    return np.moveaxis(fft.fft(longer, axis=0).real, 0, axis)


def _cost(size: int) -> float:
    """In proportion to the time that a line of this length takes, as measured."""
    from ...kernels.butterflies import plan

    stages = (1 if radix <= 5 else 1 + radix / 7 for radix in plan(size).stages[:, 0].tolist())
    return size * (_OTHER_WORK + sum(stages))
