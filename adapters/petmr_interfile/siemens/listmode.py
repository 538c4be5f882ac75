"""A list-mode file, streamed a piece at a time."""

import math
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from ..header import Header
from .layout import Binning

_WORDS_AT_ONCE = 2**20
_TIME_TAG, _TIME_MASK = 0b100, 2**29 - 1
_MOST_IMPOSSIBLE = 0.01


class ListMode:
    """The words of `window_s`, from its start up to but without its end; by default, all."""

    def __init__(self, header: Header, window_s: tuple[float, float] | None) -> None:
        if (bits := header.count("%LM event and tag words format (bits)")) != 32:
            raise InputError(f"has {bits}-bit words, and only 32-bit list mode is read. Export that.")
        self._path, self._offset = header.existing_data_path(), header.data_offset()
        self._tick_ms = header.count("%timing tagwords interval (msec)", 1)
        start_s, end_s = window_s or (0.0, math.inf)
        # Time tags are whole milliseconds; rounding undoes the error of the product.
        self._start_ms, self._end_ms = (np.ceil(round(1000 * s, 6)) for s in (start_s, end_s))
        self._first_ms: int | None = None
        self._last_ms = 0
        self.words = max(0, self._path.stat().st_size - self._offset) // 4
        stated = header.whole("%total listmode word counts", self.words)
        if stated != self.words:
            petmr.warn(
                f"the list-mode file is {'shorter' if self.words < stated else 'longer'} than its "
                f"header says: {self.words:,} words, not {stated:,}. What it holds is used, and "
                "the duration comes from its time tags."
            )

    def pieces(self) -> Iterator[Array]:
        """Each is valid until the next is asked for."""
        buffer = np.empty(_WORDS_AT_ONCE, "<u4")
        begun = self._start_ms == 0
        with self._path.open("rb") as file:
            file.seek(self._offset)
            while length := file.readinto(buffer.data) // 4:
                words = buffer[:length]
                tags = np.flatnonzero(words >= 2**31)
                tags = tags[words[tags] >> 29 == _TIME_TAG]
                times = words[tags] & _TIME_MASK
                if len(times):
                    self._first_ms = int(times[0]) if self._first_ms is None else self._first_ms
                    self._last_ms = int(times[-1])
                inside, beyond = tags[times >= self._start_ms], tags[times >= self._end_ms]
                if begun or len(inside):
                    yield words[0 if begun else inside[0] : beyond[0] if len(beyond) else None]
                    begun = True
                if len(beyond):
                    return

    def frame_s(self) -> tuple[float, float | None]:
        """The start and duration of what `pieces` gave; a file without time tags has no duration."""
        if self._first_ms is None and math.isinf(self._end_ms):
            return 0.0, None
        recorded = (self._first_ms or 0, 0 if self._first_ms is None else self._last_ms + self._tick_ms)
        start, end = max(self._start_ms, recorded[0]), min(self._end_ms, recorded[1])
        if end <= start:
            raise InputError(
                "has no events in time_window_s; its time tags reach from "
                f"{recorded[0] / 1000:g} to {recorded[1] / 1000:g} s. Choose a window within that."
            )
        if recorded[1] < self._end_ms < math.inf:
            petmr.warn(f"the list mode ends at {end / 1000:g} s, before the end of time_window_s.")
        return float(start / 1000), float((end - start) / 1000)

    def totals(self) -> tuple[int, int]:
        """Prompts and delayeds."""
        events = delayeds = 0
        for words in self.pieces():
            events += int(np.count_nonzero(words < 2**31))
            delayeds += int(np.count_nonzero(words < 2**30))
        return events - delayeds, delayeds

    def histogram(self, binning: Binning) -> tuple[Array, Array]:
        """Prompts and delayeds, as float32 (view, bin, plane)."""
        from .events import count, find_places

        shape = binning.geometry.shape
        counts = np.zeros((2, *shape), np.uint32)
        lines, planes = (binning.lines * shape[2]).astype(np.int32), binning.planes.astype(np.int32)
        buffers = np.empty((2, _WORDS_AT_ONCE), np.uint32)
        impossible = seen = 0
        counting: Future[None] | None = None
        with ThreadPoolExecutor(1) as counter:  # counts one piece while the next is decoded
            for index, words in enumerate(self.pieces()):
                places = buffers[index % 2]
                found, wrong = find_places(words, lines, planes, counts[0].size, places)
                impossible, seen = impossible + wrong, seen + len(words)
                if counting:
                    counting.result()
                counting = counter.submit(count, places[:found], counts.reshape(-1))
                if petmr.thread_count() == 1:
                    counting.result()
        if counting:
            counting.result()
        if impossible > _MOST_IMPOSSIBLE * seen:
            raise InputError(
                f"{impossible / seen:.0%} of its events lie outside the sinogram that the header "
                "describes. Check that the two files belong together."
            )
        if impossible:
            petmr.warn(f"{impossible:,} list-mode events have no valid address, and are left out.")
        floats = counts.view(np.float32)
        for kind, view in np.ndindex(2, shape[0]):  # in place, so that memory does not double
            floats[kind, view] = counts[kind, view].copy()
        return floats[1], floats[0]
