"""A list-mode file, streamed a piece at a time."""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from itertools import cycle
from pathlib import Path

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from ..binning import Binning
from ..header import Header
from .singles import Polls

_WORDS_AT_ONCE = 2**19
_TIME_TAG, _SINGLES_TAG, _TIME_MASK = 0b100, 0b101, 2**29 - 1
_MOST_THREADS = 4
"""Each has counters of its own."""
_MOST_IMPOSSIBLE = 0.01
_MOST_DISORDER_MS = 100
_LONGEST_SCAN_MS = 2**28
"""Three days. A tag from before the first one seems later than that."""


@lru_cache(maxsize=8)
def _marks_of(path: Path, *version: int) -> dict[int, tuple[np.uint32 | None, int]]:
    """The first time tag and the time, at places in a file that were passed. With these, each of
    many time frames reads only its own words."""
    return {}


class ListMode:
    """The words of `window_s`, from its start up to but without its end; by default, all.

    Times count from the first time tag, for the scanner's clock need not start with the scan.
    """

    def __init__(self, header: Header, window_s: tuple[float, float] | None) -> None:
        if (bits := header.count("%LM event and tag words format (bits)")) != 32:
            raise InputError(
                f"has {bits}-bit words, and only 32-bit list mode is read. Export that."
            )
        stated, offset = header.whole("%total listmode word counts", -1), header.data_offset()
        self._path, start, size = header.data(max(1, offset + 4 * stated))
        self._offset, self.polls = start + offset, Polls(header)
        self._tick_ms = header.count("%timing tagwords interval (msec)", 1)
        start_s, end_s = window_s or (0.0, math.inf)
        # Time tags are whole milliseconds; rounding undoes the error of the product.
        self._start_ms, self._end_ms = (np.ceil(round(1000 * s, 6)) for s in (start_s, end_s))
        self._first_tag: np.uint32 | None = None
        self._last_ms = 0
        self._marks = _marks_of(self._path, self._offset, size, self._path.stat().st_mtime_ns)
        self.words = max(0, size - offset) // 4
        self.stated_words = self.words if stated < 0 else stated

    def check_length(self, *, must_be_whole: bool) -> None:
        words, stated = self.words, self.stated_words
        if must_be_whole and words < stated:
            raise InputError(
                f"was cut short: it has {words:,} of its {stated:,} list-mode words. Export it "
                "again; or, to use the part that is there, set time_window_s."
            )
        if words != stated:
            petmr.warn(
                f"the list-mode file is {'shorter' if words < stated else 'longer'} than its "
                f"header says: {words:,} words, not {stated:,}. What it holds is used, and "
                "the duration comes from its time tags."
            )

    def pieces(self) -> Iterator[tuple[Array, Array]]:
        """Words, which are valid until `_MOST_THREADS` more pieces have been given; and the time
        in ms before their first time tag, and then at each."""
        buffers = np.empty((_MOST_THREADS + 1, _WORDS_AT_ONCE), "<u4")
        begun, done = self._start_ms == 0, 0
        for place, (first_tag, last_ms) in sorted(self._marks.items()):
            if last_ms + _MOST_DISORDER_MS < self._start_ms:
                done, self._first_tag, self._last_ms = place, first_tag, last_ms
        with self._path.open("rb") as file:
            file.seek(self._offset + 4 * done)
            for buffer in cycle(buffers):
                if not len(words := buffer[: file.readinto(buffer[: self.words - done].data) // 4]):
                    return
                done, before = done + len(words), self._last_ms
                tags = np.flatnonzero(words >= 2**31)
                tags, polls = (tags[words[tags] >> 29 == tag] for tag in (_TIME_TAG, _SINGLES_TAG))
                times = self._since_first(words[tags])
                self._marks[done] = self._first_tag, self._last_ms
                inside, beyond = tags[times >= self._start_ms], tags[times >= self._end_ms]
                if begun or len(inside):
                    first, end = 0 if begun else inside[0], beyond[0] if len(beyond) else len(words)
                    self.polls.add(words[polls[(first <= polls) & (polls < end)]])
                    yield words[first:end], np.r_[before, times[(first <= tags) & (tags < end)]]
                    begun = True
                if len(beyond):
                    return

    def _since_first(self, tags: Array) -> Array:
        """In ms. The clock has 29 bits, and runs on from 0 when they are full."""
        if not len(tags):
            return tags
        if self._first_tag is None:
            self._first_tag = tags[0]
        times = (tags - self._first_tag) & _TIME_MASK
        steps = np.diff(times.astype(np.int64), prepend=self._last_ms)
        if steps.min() < -_MOST_DISORDER_MS or times.max() > _LONGEST_SCAN_MS:
            raise InputError(
                "its clock jumps back, so it is damaged or is several scans in one, and the "
                "duration is not known. Export the scan again."
            )
        self._last_ms = int(times[-1])
        return times

    def frame_s(self) -> tuple[float, float | None]:
        """The start and duration of what `pieces` gave; without time tags, no duration."""
        if self._first_tag is None and math.isinf(self._end_ms):
            return 0.0, None
        recorded_ms = 0 if self._first_tag is None else self._last_ms + self._tick_ms
        start, end = self._start_ms, min(self._end_ms, recorded_ms)
        if end <= start:
            raise InputError(
                f"has no events in time_window_s; its time tags reach from 0 to "
                f"{recorded_ms / 1000:g} s. Choose a window within that."
            )
        if recorded_ms < self._end_ms < math.inf:
            petmr.warn(f"the list mode ends at {end / 1000:g} s, before the end of time_window_s.")
        return float(start / 1000), float((end - start) / 1000)

    def totals(self) -> tuple[int, int]:
        """Prompts and delayeds."""
        events = delayeds = 0
        for words, _ in self.pieces():
            events += int(np.count_nonzero(words < 2**31))
            delayeds += int(np.count_nonzero(words < 2**30))
        return events - delayeds, delayeds

    def histogram(self, binning: Binning) -> tuple[Array, Array]:
        """Prompts and delayeds, as float32 (view, bin, plane)."""
        from .events import count, find_places

        shape, threads = binning.geometry.shape, min(petmr.thread_count(), _MOST_THREADS)
        size = math.prod(shape)
        sizes = (len(binning.lines), shape[0] * shape[1], shape[2])
        lines = None if sizes[0] == sizes[1] else binning.lines.astype(np.int32)
        planes = binning.planes.astype(np.int32)
        totals, counters = (
            np.zeros(2 * size + 1, np.float32),
            np.zeros((threads, 2 * size + 1), np.uint8),
        )

        def tally(words: Array, own: Array) -> tuple[int, Array]:
            return find_places(words, lines, planes, sizes), count(words, own)

        def collect(task: Future[tuple[int, Array]]) -> int:
            wrong, wrapped = task.result()
            np.add.at(totals, wrapped, np.float32(256))
            return wrong

        impossible = seen = 0
        with ThreadPoolExecutor(threads) as pool:
            running: deque[Future[tuple[int, Array]]] = deque()
            for index, (words, _) in enumerate(self.pieces()):
                if len(running) == threads:  # the oldest task has the counters that come next
                    impossible += collect(running.popleft())
                running.append(pool.submit(tally, words, counters[index % threads]))
                seen += len(words)
            impossible += sum(map(collect, running))
        if impossible > _MOST_IMPOSSIBLE * seen:
            raise InputError(
                f"{impossible / seen:.0%} of its events lie outside the sinogram that the header "
                "describes. Check that the two files belong together."
            )
        if impossible:
            petmr.warn(f"{impossible:,} list-mode events have no valid address, and are left out.")

        def add_up(start: int, stop: int) -> None:
            for first in range(start, stop, _WORDS_AT_ONCE):
                part = slice(first, min(first + _WORDS_AT_ONCE, stop))
                totals[part] += counters[:, part].sum(axis=0, dtype=np.uint16)

        petmr.in_threads(add_up, len(totals))
        delayeds, prompts = totals[:-1].reshape(2, *shape)
        return prompts, delayeds
