"""The inner loops over 32-bit list-mode words (Siemens PETLINK).

    0 1 address (30 bits)    a prompt: its index in the stored (plane, view, bin) sinogram
    0 0 address (30 bits)    a delayed
    1 0 0 time (29 bits)     milliseconds
    1 0 1 bucket, rate       singles a second (10 and 19 bits)
    any other                bed, gating and so on

Counting is bound by the latency of memory. So a counter is one byte, which keeps four times as
much of the sinogram in reach, and is fetched some events before it is needed.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from petmr_plugins import Array, compiled

_ADDRESS = np.uint64(2**30 - 1)
_AHEAD = np.uint64(12)


@compiled
def _divider(width: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Multiplying and shifting divides a 30-bit number exactly, and several times faster."""
    shift = np.uint64(30 + np.ceil(np.log2(width)))
    return (np.uint64(1) << shift) // width + np.uint64(1), shift


@compiled
def decode(
    words: Array,
    tag_times_s: Array,
    detectors: Array,
    rings: Array,
    crystals: Array,
    times_s: Array,
    is_prompt: Array,
) -> int:
    """Fill the last three with the events that have an address, and return how many those are.

    `tag_times_s` has the time before the first time tag, and then that of each. `detectors` has
    the two of each stored line, and `rings` the first crystals of the two of each stored plane.
    """
    width, found, tags = np.uint64(len(detectors)), np.uint64(0), np.uint64(0)
    inverse, shift = _divider(width)
    for index in range(np.uint64(len(words))):
        word = np.uint64(words[index])
        address = word & _ADDRESS
        plane = address * inverse >> shift
        if word >= np.uint64(2**31):
            tags += np.uint64(word >> np.uint64(29) == np.uint64(0b100))
        elif plane < np.uint64(len(rings)):
            for end in range(2):
                crystals[found, end] = rings[plane, end] + detectors[address - plane * width, end]
            times_s[found], is_prompt[found] = tag_times_s[tags], word > _ADDRESS
            found += np.uint64(1)
    return int(found)


@compiled
def find_places(
    words: Array, lines: Array | None, planes: Array, sizes: tuple[int, int, int]
) -> int:
    """Replace each word by its flat index into (delayeds or prompts, line, plane).

    `sizes` are the stored lines, our lines and our planes. `lines` is None if they stay as they
    are. A word that is not counted gets the index after the last. Returns how many addresses were
    impossible.
    """
    width, depth, size = np.uint64(sizes[0]), np.int64(sizes[2]), np.int64(sizes[1] * sizes[2])
    inverse, shift = _divider(width)
    impossible = 0
    for index in range(np.uint64(len(words))):
        word, place = np.uint64(words[index]), 2 * size
        address = word & _ADDRESS
        stored = address * inverse >> shift
        if word < np.uint64(2**31):
            if stored < np.uint64(len(planes)):
                within = address - stored * width
                line, plane = np.int64(within if lines is None else lines[within]), planes[stored]
                if (line | plane) >= 0:
                    place = np.int64(word >> np.uint64(30)) * size + line * depth + plane
            else:
                impossible += 1
        words[index] = place
    return impossible


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        pointer, word = builder.gep(data, [values[1]]), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(prefetch, [pointer, word(1), word(3), word(1)])  # data, to write and keep
        return context.get_dummy_value()

    return types.none(array, types.uint64), generate


@compiled
def count(places: Array, counters: Array) -> Array:
    """Add 1 to the byte at each place. Returns the places that went from 255 to 0; `places` is
    overwritten with them."""
    wrapped, length = 0, np.uint64(len(places))
    for index in range(length):
        if index + _AHEAD < length:
            _prefetch(counters, np.uint64(places[index + _AHEAD]))
        place = places[index]
        counters[place] += np.uint8(1)
        if counters[place] == 0:
            places[wrapped] = place
            wrapped += 1
    return places[:wrapped]
