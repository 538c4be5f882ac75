"""The Fourier transform of a tile (position, lane), in place.

The length is split into powers of primes. Between those, Good and Thomas's ordering of the input
leaves no twiddle factors; within each, the transform is Cooley and Tukey's, by decimation in
frequency. A stage works on `block` positions at a time, of which each `run` share a twiddle factor.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..base.arrays import Array
from ..simd import load, store, times_i, zeros
from .compiler import compiled

LANES = 8
FLOATS = 2 * LANES
_WIDTH = 4
"""As many lanes as leave a whole butterfly in registers."""
_COS_72, _SIN_72, _COS_144, _SIN_144, _SIN_120 = (
    wave(np.radians(angle))
    for wave, angle in ((np.cos, 72), (np.sin, 72), (np.cos, 144), (np.sin, 144), (np.sin, 120))
)


class Plan(NamedTuple):
    roots: Array
    """Of unity."""
    stages: Array
    """(stage, 3): radix, block and run."""
    entries: Array
    """The position in the tile that takes each input."""
    exits: Array
    """(2, frequency): where each frequency is left, and where its negative is."""


@cache
def plan(size: int) -> Plan:
    stages, block, index = [], size, np.arange(size)
    entries, exits = np.zeros((2, size), np.int64)
    for prime, power in _prime_powers(size):
        run, digits = block // power, index % power
        entries += index * pow(size // power, -1, power) % power * run
        while block > run:
            radix = 4 if block // run % 4 == 0 else prime
            stages.append((radix, block, run))
            block //= radix
            exits += digits % radix * block
            digits //= radix
    roots = np.exp(-2j * np.pi * index / size).astype(np.complex64)
    table = np.array(stages, np.int64).reshape(-1, 3)
    return Plan(roots, table, entries, np.stack([exits, exits[-index]]))


def _prime_powers(size: int) -> list[tuple[int, int]]:
    found = []
    for prime in range(2, size + 1):
        power = 1
        while size % prime == 0:
            size, power = size // prime, power * prime
        found += [(prime, power)] * (power > 1)
    return found


@compiled
def _turned(values: Any, root: np.complex64) -> Any:
    return values * root.real + times_i(values) * root.imag


@register_jitable(forceinline=True)
def _two(tile: Array, at: int, gap: int) -> Any:
    a, b = load(tile, at, _WIDTH), load(tile, at + gap, _WIDTH)
    return a + b, a - b


@register_jitable(forceinline=True)
def _three(tile: Array, at: int, gap: int) -> Any:
    a, (both, apart) = load(tile, at, _WIDTH), _two(tile, at + gap, gap)
    cosine, sine = a - 0.5 * both, _SIN_120 * times_i(apart)
    return a + both, cosine - sine, cosine + sine


@register_jitable(forceinline=True)
def _four(tile: Array, at: int, gap: int) -> Any:
    (even, cosine), (odd, apart) = _two(tile, at, 2 * gap), _two(tile, at + gap, 2 * gap)
    sine = times_i(apart)
    return even + odd, cosine - sine, even - odd, cosine + sine


@register_jitable(forceinline=True)
def _five(tile: Array, at: int, gap: int) -> Any:
    a = load(tile, at, _WIDTH)
    (b, b_apart), (c, c_apart) = _two(tile, at + gap, 3 * gap), _two(tile, at + 2 * gap, gap)
    first, second = a + _COS_72 * b + _COS_144 * c, a + _COS_144 * b + _COS_72 * c
    near = times_i(_SIN_72 * b_apart + _SIN_144 * c_apart)
    far = times_i(_SIN_144 * b_apart - _SIN_72 * c_apart)
    return a + b + c, first - near, second - far, second + far, first + near


@register_jitable(forceinline=True)
def _powers(roots: Array, first: int, most: int) -> tuple[np.complex64, ...]:
    """Read ahead of a run, they stay in registers."""
    a, b, c, d = first, min(2, most) * first, min(3, most) * first, most * first
    return roots[np.uint64(a)], roots[np.uint64(b)], roots[np.uint64(c)], roots[np.uint64(d)]


@register_jitable(forceinline=True, error_model="numpy")
def _stage(butterfly: Any, tile: Array, roots: Array, radix: int, block: int, run: int) -> None:
    gap, pace = block // radix * LANES, len(roots) // block * run
    for first in range(0, len(tile), block * LANES):
        for at in range(first, first + run * LANES, _WIDTH):
            for q, values in enumerate(butterfly(tile, at, gap)):
                store(tile, at + q * gap, values)
        for turn in range(1, block // radix // run):
            start, factors = first + turn * run * LANES, _powers(roots, turn * pace, radix - 1)
            for at in range(start, start + run * LANES, _WIDTH):
                for q, values in enumerate(butterfly(tile, at, gap)):
                    store(tile, at + q * gap, _turned(values, factors[q - 1]) if q else values)


@compiled
def _any_stage(tile: Array, roots: Array, radix: int, block: int, run: int, spare: Array) -> None:
    """For an odd radix. Inputs and outputs that mirror each other share their cosines and sines."""
    size = np.uint64(len(roots))
    gap, pace, arc = block // radix * LANES, len(roots) // block * run, len(roots) // radix
    for j in range(block // radix):
        turn = j // run * pace
        for at in range(j * LANES, len(tile), block * LANES):
            total = first = load(tile, at, LANES)
            for k in range(1, radix // 2 + 1):
                a, b = load(tile, at + k * gap, LANES), load(tile, at + (radix - k) * gap, LANES)
                store(spare, 2 * k * LANES - LANES, a + b)
                store(spare, 2 * k * LANES, times_i(a - b))
                total += a + b
            store(tile, at, total)
            for q in range(1, radix // 2 + 1):
                cosines, sines, angle = first, zeros(FLOATS), np.uint64(0)
                for k in range(1, radix // 2 + 1):
                    angle += np.uint64(q * arc)
                    angle = min(angle, angle - size)  # modulo, by unsigned wrap-around
                    cosines += roots[angle].real * load(spare, 2 * k * LANES - LANES, LANES)
                    sines += roots[angle].imag * load(spare, 2 * k * LANES, LANES)
                a, b = cosines + sines, cosines - sines
                if turn:
                    a, b = _turned(a, roots[q * turn]), _turned(b, roots[(radix - q) * turn])
                store(tile, at + q * gap, a)
                store(tile, at + (radix - q) * gap, b)


@compiled
def transform_tile(tile: Array, roots: Array, stages: Array, spare: Array) -> None:
    for stage in range(len(stages)):
        radix, block, run = stages[stage, 0], stages[stage, 1], stages[stage, 2]
        if radix == 2:
            _stage(_two, tile, roots, 2, block, run)
        elif radix == 3:
            _stage(_three, tile, roots, 3, block, run)
        elif radix == 4:
            _stage(_four, tile, roots, 4, block, run)
        elif radix == 5:
            _stage(_five, tile, roots, 5, block, run)
        else:
            _any_stage(tile, roots, radix, block, run, spare)
