"""Time and memory at ten times the voxels, the counts and the coils."""

import time
import tracemalloc
from dataclasses import replace

import numpy as np

import petmr_plugins as petmr
from petmr_plugins.workflows.simulation import trajectories

from . import joint
from .measuring import Row

SMALL = {"slices": 31, "counts": 2e6, "coils": 2}


def run(slices, counts, coils):
    """The seconds of three joint rounds with their pilot images, and the arrays' peak bytes."""
    tracemalloc.start()
    scanner = replace(petmr.find_scanner("mMR"), rings=(slices + 1) // 2)
    geometry = petmr.SinogramGeometry.for_scanner(
        scanner, span=5, max_ring_difference=7, view_mashing=4, bins=64
    )
    grid, radii_mm = petmr.Grid.centred((slices, 64, 64), 2), (slices, 50, 45)
    channels = {
        "pet": joint.pet_channel(geometry, geometry.grid(), counts, radii_mm),
        "t2": joint.mr_channel(grid, trajectories.stack_of_stars(grid.shape, 16), coils, radii_mm),
    }
    started = time.perf_counter()
    petmr.reconstruct(
        petmr.Study(channels), None, petmr.get_solver("reweighted", {"iterations": 3})
    )
    found = time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array(found)


def tenfold():
    run(**SMALL)  # compiles
    small = run(**SMALL)
    row = Row("A small joint study", small[0])
    for key, label in (("slices", "voxels"), ("counts", "counts"), ("coils", "coils")):
        seconds, memory = run(**SMALL | {key: 10 * SMALL[key]}) / small
        row.notes.append(f"10 × the {label}: {seconds:.1f} × the time, {memory:.1f} × the memory")
    return [row]
