"""Clocks, processes and the rows of the table."""

import os
import platform
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import petmr_plugins as petmr


@dataclass
class Row:
    work: str
    seconds: float
    remark: str = ""
    notes: list = field(default_factory=list)
    is_sound: bool = True

    def beside(self, peer, seconds, gap, tolerance):
        self.is_sound &= bool(gap <= tolerance)
        verdict = "" if gap <= tolerance else ", WHICH IS TOO MUCH"
        self.notes.append(
            f"{peer}: {seconds:.3g} s, or {seconds / self.seconds:.3g} times as long, "
            f"and differs by {100 * gap:.2g}%{verdict}"
        )

    def lacks(self, peer):
        self.notes.append(f"{peer} is not installed")

    def __str__(self):
        return f"| {self.work} | {self.seconds:.3g} s{self.remark} | {'; '.join(self.notes)} |"


def timed(work, *arguments, repeats=1):
    """The median of the times, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work(*arguments)
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


# A child's peak memory starts at that of its parent, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys, time
start, status = time.perf_counter(), subprocess.call(sys.argv[1:])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def in_process(*arguments, **environment):
    """The seconds, the peak GiB and the words printed by a fresh Python."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        [sys.executable, "-c", _LAUNCHER, *command],
        env=os.environ | environment,
        cwd=Path(__file__).parents[1],
        stdout=subprocess.PIPE,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed.")
    *output, seconds, peak = done.stdout.split()
    per_gib = 2**30 if sys.platform == "darwin" else 2**20
    return float(seconds), int(peak) / per_gib, output


def call(function, *arguments):
    """`in_process`, for a function of this package."""
    name = function.__name__
    return in_process("-c", f"from {function.__module__} import {name}; {name}(*{arguments!r})")


def distance(found, reference, where=...):
    found, reference = (np.asarray(each)[where].astype(complex) for each in (found, reference))
    return float(np.linalg.norm(found - reference) / np.linalg.norm(reference))


def brain_study():
    if not os.environ.get("PETMR_TEST_DATA"):
        sys.exit("Set PETMR_TEST_DATA to the folder that holds brain_study.")
    return Path(os.environ["PETMR_TEST_DATA"], "brain_study").absolute()


def off_centre_ellipsoid(grid):
    """Positive everywhere that the scanner sees, so that no projector can skip zeros."""
    positions = grid.positions()
    radius = np.linalg.norm((positions - (30, -20, 10)) / (160, 110, 90), axis=-1)
    seen = np.linalg.norm(positions[..., :2], axis=-1) < 285
    return petmr.Image(petmr.GaussianBlur(grid, 6)((radius < 1) + 0.01 * seen), grid)


def full_mmr(view_mashing=1):
    mmr = petmr.find_scanner("Siemens mMR")
    return petmr.SinogramGeometry.for_scanner(
        mmr, span=11, max_ring_difference=60, view_mashing=view_mashing
    )


def processor():
    lines = Path("/proc/cpuinfo").read_text().splitlines() if sys.platform == "linux" else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()
