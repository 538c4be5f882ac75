"""Fourier transforms along one axis, of `LANES` lines at once.

The lines are copied side by side into a tile (position, lane) that stays in the first cache. So
each butterfly is plain arithmetic on whole vectors, and zero padding, cropping and the reordering
of the output cost nothing beyond that copy. The transform is Cooley and Tukey's, by decimation in
frequency. Its inverse is the same transform read backwards.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from ..arrays import Array
from ..simd import doubled, load, store, times_i, zeros
from .compiler import compiled

LANES = 8
_FLOATS = 2 * LANES


@compiled
def _turned(values: Any, root: np.complex64) -> Any:
    return values * root.real + times_i(values) * root.imag


@compiled
def _radix_2(tile: Array, roots: Array, block: int) -> None:
    gap, pace = block // 2 * LANES, len(roots) // block
    for j in range(block // 2):
        root = roots[j * pace]
        for at in range(j * LANES, len(roots) * LANES, block * LANES):
            a, b = load(tile, at, LANES), load(tile, at + gap, LANES)
            store(tile, at, a + b)
            store(tile, at + gap, _turned(a - b, root))


@compiled
def _radix_4(tile: Array, roots: Array, block: int) -> None:
    gap, pace = block // 4 * LANES, len(roots) // block
    for j in range(block // 4):
        first, second, third = roots[j * pace], roots[2 * j * pace], roots[3 * j * pace]
        for at in range(j * LANES, len(roots) * LANES, block * LANES):
            a, b = load(tile, at, LANES), load(tile, at + gap, LANES)
            c, d = load(tile, at + 2 * gap, LANES), load(tile, at + 3 * gap, LANES)
            even, odd, cosine, sine = a + c, b + d, a - c, times_i(d - b)
            a, b, c, d = even + odd, cosine + sine, even - odd, cosine - sine
            if j:
                b, c, d = _turned(b, first), _turned(c, second), _turned(d, third)
            store(tile, at, a)
            store(tile, at + gap, b)
            store(tile, at + 2 * gap, c)
            store(tile, at + 3 * gap, d)


@register_jitable(forceinline=True, error_model="numpy")  # it then unrolls for a constant radix
def _radix_odd(tile: Array, roots: Array, block: int, radix: int, spare: Array) -> None:
    """Inputs and outputs that mirror each other share their cosines and sines."""
    size = np.uint64(len(roots))
    gap, pace, arc = block // radix * LANES, len(roots) // block, len(roots) // radix
    for j in range(block // radix):
        for at in range(j * LANES, len(roots) * LANES, block * LANES):
            total = first = load(tile, at, LANES)
            for k in range(1, radix // 2 + 1):
                a, b = load(tile, at + k * gap, LANES), load(tile, at + (radix - k) * gap, LANES)
                store(spare, 2 * k * LANES - LANES, a + b)
                store(spare, 2 * k * LANES, times_i(a - b))
                total += a + b
            store(tile, at, total)
            for q in range(1, radix // 2 + 1):
                cosines, sines, angle = first, zeros(_FLOATS), np.uint64(0)
                for k in range(1, radix // 2 + 1):
                    angle += np.uint64(q * arc)
                    angle = min(angle, angle - size)  # modulo, by unsigned wrap-around
                    cosines += roots[angle].real * load(spare, 2 * k * LANES - LANES, LANES)
                    sines += roots[angle].imag * load(spare, 2 * k * LANES, LANES)
                a, b = cosines + sines, cosines - sines
                if j:
                    a, b = (
                        _turned(a, roots[q * j * pace]),
                        _turned(b, roots[(radix - q) * j * pace]),
                    )
                store(tile, at + q * gap, a)
                store(tile, at + (radix - q) * gap, b)


@compiled
def _transform(tile: Array, roots: Array, radices: Array, spare: Array) -> None:
    block = len(roots)
    for radix in radices:
        if radix == 4:
            _radix_4(tile, roots, block)
        elif radix == 2:
            _radix_2(tile, roots, block)
        elif radix == 3:
            _radix_odd(tile, roots, block, 3, spare)
        elif radix == 5:
            _radix_odd(tile, roots, block, 5, spare)
        else:
            _radix_odd(tile, roots, block, radix, spare)
        block //= radix


@compiled
def _lines(shape: tuple[int, ...], index: int) -> tuple[int, int, int]:
    """Of tile `index` in an array (before, along, after): the flat start of its first line, the
    distance to the next, and their number."""
    before, along, after = shape
    if after == 1:
        return index * LANES * along, along, min(LANES, before - index * LANES)
    outer, inner = divmod(index, -(-after // LANES))
    return outer * along * after + inner * LANES, 1, min(LANES, after - inner * LANES)


@compiled
def _gather(source: Array, index: int, tile: Array) -> None:
    first, apart, count = _lines(source.shape, index)
    (_, along, after), flat = source.shape, source.reshape(-1)
    for i in range(along if count == LANES else 0, len(tile) // LANES):
        store(tile, i * LANES, zeros(_FLOATS))
    if count == LANES and apart == 1:
        for i in range(along):
            store(tile, i * LANES, load(flat, first + i * after, LANES))
        return
    for i in range(along):
        for lane in range(count):
            store(tile, i * LANES + lane, load(flat, first + i * after + lane * apart, 1))


@compiled
def _scatter(tile: Array, places: Array, index: int, target: Array) -> None:
    first, apart, count = _lines(target.shape, index)
    (_, along, after), flat = target.shape, target.reshape(-1)
    if count == LANES and apart == 1:
        for i in range(along):
            store(flat, first + i * after, load(tile, places[i] * LANES, LANES))
        return
    for i in range(along):
        at = places[i] * LANES
        for lane in range(count):
            store(flat, first + i * after + lane * apart, load(tile, at + lane, 1))


@compiled
def _aligned(count: int) -> Array:
    """Vectors then never straddle cache lines."""
    memory = np.empty(count + LANES, np.complex64)
    skipped = -np.int64(memory.ctypes.data) % 64 // 8
    return memory[skipped : skipped + count]


@compiled
def transform(
    source: Array, roots: Array, radices: Array, places: Array, target: Array, start: int, stop: int
) -> None:
    """Tiles ``start:stop`` of complex64 arrays (before, along, after). `source` is padded to the
    length of `roots`, and position i of `target` gets row ``places[i]`` of the transformed tile."""
    tile, spare = _aligned(len(roots) * LANES), _aligned(len(roots) * LANES)
    for index in range(start, stop):
        _gather(source, index, tile)
        _transform(tile, roots, radices, spare)
        _scatter(tile, places, index, target)


@compiled
def convolve(
    lines: Array, roots: Array, radices: Array, places: Array, gains: Array, start: int, stop: int
) -> None:
    """In place: transform, multiply by `gains` (tile, frequency, lane), and transform back.

    `places` is (forward or back, position). The gains repeat, once their tiles are used up.
    """
    size = len(roots)
    tile, product = _aligned(size * LANES), _aligned(size * LANES)
    for index in range(start, stop):
        _gather(lines, index, tile)
        _transform(tile, roots, radices, product)
        first = index % len(gains) * size
        for k in range(size):
            values = load(tile, places[0, k] * LANES, LANES)
            store(product, k * LANES, values * doubled(load(gains, (first + k) * LANES, LANES)))
        _transform(product, roots, radices, tile)
        _scatter(product, places[1], index, lines)


@compiled
def filter_seen_planes(
    maps: Array,
    planes: Array,
    plan_y: tuple[Array, Array, Array],
    plan_x: tuple[Array, Array, Array],
    gains: Array,
    result: Array,
    start: int,
    stop: int,
) -> None:
    """result += Σ_c maps_c* filter(maps_c planes), for `planes` (plane, y, x) and `maps` (coil,
    plane, y, x). A plane stays in cache throughout, and Python's lock is never needed."""
    (roots, radices, places), (_, height, width) = plan_x, planes.shape
    seen, wide = _aligned(height * width), _aligned(height * len(roots))
    rows, spectra = seen.reshape(height, width, 1), wide.reshape(height, len(roots), 1)
    for z in range(start, stop):
        image, total = planes[z].reshape(-1), result[z].reshape(-1)
        for c in range(len(maps)):
            coil = maps[c, z].reshape(-1)
            if not coil.any():
                continue
            for i in range(len(seen)):
                seen[i] = coil[i] * image[i]
            transform(rows, roots, radices, places[0], spectra, 0, -(-height // LANES))
            columns = wide.reshape(1, height, len(roots))
            convolve(columns, plan_y[0], plan_y[1], plan_y[2], gains, 0, len(gains))
            transform(spectra, roots, radices, places[1], rows, 0, -(-height // LANES))
            for i in range(len(seen)):
                total[i] += np.conj(coil[i]) * seen[i]
