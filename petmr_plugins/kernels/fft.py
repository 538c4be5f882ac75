"""Fourier transforms along one axis, of `LANES` lines at once.

The lines are copied side by side into a tile (position, lane) that stays in the first cache. So
each butterfly is plain arithmetic on whole vectors, and zero padding, cropping and the reordering
of input and output cost nothing beyond that copy. The inverse is the same transform read backwards.
"""

import numpy as np

from ..base.arrays import Array
from ..simd import doubled, load, parts, store, times_i, zeros
from .butterflies import FLOATS, LANES, Plan, transform_tile
from .compiler import compiled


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
def _gather(source: Array, index: int, places: Array, tile: Array) -> None:
    (first, apart, count), (_, along, after) = _lines(source.shape, index), source.shape
    for i in range(np.uint64(along if count == LANES else 0), np.uint64(len(places))):
        store(tile, places[i] * LANES, zeros(FLOATS))
    for i in range(along):
        there, at = first + i * after, places[i] * LANES
        if count == LANES and apart == 1:
            store(tile, at, load(source, there, LANES))
            continue
        for lane in range(LANES):  # a fixed count unrolls
            if lane < count:
                store(tile, at + lane, load(source, there + lane * apart, 1))


@compiled
def _scatter(tile: Array, places: Array, index: int, target: Array) -> None:
    (first, apart, count), (_, along, after) = _lines(target.shape, index), target.shape
    for i in range(along):
        there, at = first + i * after, places[i] * LANES
        if count == LANES and apart == 1:
            store(target, there, load(tile, at, LANES))
            continue
        for lane in range(LANES):
            if lane < count:
                store(target, there + lane * apart, load(tile, at + lane, 1))


@compiled
def _aligned(count: int) -> Array:
    """Vectors then never straddle cache lines."""
    memory = np.empty(count + LANES, np.complex64)
    skipped = -np.int64(memory.ctypes.data) % 64 // 8
    return memory[skipped : skipped + count]


@compiled
def transform(
    source: Array, plan: Plan, is_back: bool, target: Array, start: int, stop: int
) -> None:
    """Tiles ``start:stop`` of complex64 arrays (before, along, after). `source` is padded to the
    length of the plan, and the result is cropped to that of `target`."""
    roots, stages, entries, exits = plan
    tile, spare = _aligned(len(roots) * LANES), _aligned(len(roots) * LANES)
    places = exits[int(is_back)]
    for index in range(start, stop):
        _gather(source, index, entries, tile)
        transform_tile(tile, roots, stages, spare)
        _scatter(tile, places, index, target)


@compiled
def convolve(lines: Array, plan: Plan, gains: Array, start: int, stop: int) -> None:
    """In place: transform, multiply by `gains` (tile, frequency, lane), and transform back.

    The gains repeat, once their tiles are used up.
    """
    roots, stages, entries, exits = plan
    size, there, back = len(roots), exits[0], exits[1]
    tile, product = _aligned(size * LANES), _aligned(size * LANES)
    for index in range(start, stop):
        _gather(lines, index, entries, tile)
        transform_tile(tile, roots, stages, product)
        first = index % len(gains) * size
        for k in range(size):
            gain = doubled(load(gains, (first + k) * LANES, LANES))
            store(product, entries[k] * LANES, gain * load(tile, there[k] * LANES, LANES))
        transform_tile(product, roots, stages, tile)
        _scatter(product, back, index, lines)


@compiled
def _multiply(coil: Array, image: Array, seen: Array) -> None:
    whole = seen.size - seen.size % LANES
    for i in range(0, whole, LANES):
        (real, imaginary), values = parts(load(coil, i, LANES)), load(image, i, LANES)
        store(seen, i, real * values + imaginary * times_i(values))
    for i in range(whole, seen.size):
        seen[i] = coil.flat[i] * image.flat[i]


@compiled
def _add_conjugate_product(coil: Array, seen: Array, total: Array) -> None:
    whole = seen.size - seen.size % LANES
    for i in range(0, whole, LANES):
        (real, imaginary), values = parts(load(coil, i, LANES)), load(seen, i, LANES)
        store(total, i, load(total, i, LANES) + real * values - imaginary * times_i(values))
    for i in range(whole, seen.size):
        total.flat[i] += np.conj(coil.flat[i]) * seen[i]


@compiled
def filter_seen_planes(
    maps: Array,
    planes: Array,
    plan_y: Plan,
    plan_x: Plan,
    gains: Array,
    result: Array,
    start: int,
    stop: int,
) -> None:
    """result += Σ_c maps_c* filter(maps_c planes), for `planes` (plane, y, x) and `maps` (coil,
    plane, y, x). A plane stays in cache throughout, and Python's lock is never needed."""
    size, (_, height, width) = len(plan_x.roots), planes.shape
    seen, wide = _aligned(height * width), _aligned(height * size)
    rows, spectra = seen.reshape(height, width, 1), wide.reshape(height, size, 1)
    columns, row_tiles = wide.reshape(1, height, size), -(-height // LANES)
    for z in range(start, stop):
        for c in range(len(maps)):
            if maps[c, z].any():
                _multiply(maps[c, z], planes[z], seen)
                transform(rows, plan_x, False, spectra, 0, row_tiles)
                convolve(columns, plan_y, gains, 0, len(gains))
                transform(spectra, plan_x, True, rows, 0, row_tiles)
                _add_conjugate_product(maps[c, z], seen, result[z])
