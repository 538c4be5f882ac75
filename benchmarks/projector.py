"""Time one mMR span-11 forward and back projection at 285² × 127, beside STIR if it is installed.

python benchmarks/projector.py [--stir-subsets N]

STIR needs minutes. With N above 1 it projects one of N subsets, and its time is scaled up.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import petmr_plugins as petmr


def timed(work: Callable[..., Any], *arguments: object) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def off_centre_ellipsoid(grid: petmr.Grid) -> petmr.Image:
    """Positive everywhere that the scanner sees, so that no projector can skip zeros."""
    positions = grid.positions()
    radius = np.linalg.norm((positions - (30, -20, 10)) / (160, 110, 90), axis=-1)
    seen = np.linalg.norm(positions[..., :2], axis=-1) < 285
    return petmr.Image(petmr.GaussianBlur(grid, 6)((radius < 1) + 0.01 * seen), grid)


def time_stir(stir: Any, image: petmr.Image, ours: petmr.Sinogram, subsets: int) -> tuple:
    """The ray tracer's forward and back seconds for all views, and its distance from `ours`."""
    stir.Verbosity.set(0)
    stir.set_num_threads(petmr.thread_count())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        petmr.write(image, folder / "image.hv")
        petmr.write(ours, folder / "ours.hs")
        volume = stir.FloatVoxelsOnCartesianGrid.read_from_file(str(folder / "image.hv"))
        data = stir.ProjDataInMemory(stir.ProjData.read_from_file(str(folder / "ours.hs")))
    expected = data.as_array()[0]
    pair = stir.ProjectorByBinPairUsingProjMatrixByBin(stir.ProjMatrixByBinUsingRayTracing())
    pair.set_up(data.get_proj_data_info(), volume)
    forward, _ = timed(pair.get_forward_projector().forward_project, data, volume, 0, subsets)
    back, _ = timed(pair.get_back_projector().back_project, volume.clone(), data, 0, subsets)
    theirs = data.as_array()[0] * image.grid.voxel_size_mm[2]  # STIR integrates in voxels
    done = theirs.any(axis=(0, 2))
    distance = np.linalg.norm(theirs[:, done] - expected[:, done]) / np.linalg.norm(theirs[:, done])
    return forward / done.mean(), back / done.mean(), distance


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stir-subsets", type=int, default=1, metavar="N")
    subsets = parser.parse_args().stir_subsets

    mmr = petmr.find_scanner("Siemens mMR")
    geometry = petmr.SinogramGeometry.for_scanner(mmr, span=11, max_ring_difference=60)
    image = off_centre_ellipsoid(geometry.grid())
    projector = petmr.pet_projector(geometry, image.grid)
    projector.subset(slice(0, 1)).gram(image.array)  # compiles
    print(f"{geometry}; {image.grid}; {petmr.thread_count()} threads")
    forward, sinogram = timed(projector, image.array)
    back, _ = timed(projector.H, sinogram)
    total = forward + back
    print(f"native: forward {forward:.1f} s, back {back:.1f} s, together {total:.1f} s", flush=True)

    try:
        import stir
    except ImportError:
        stir = None
    if not hasattr(stir, "ProjData"):  # PyPI's "stir" is something else
        print("STIR is not installed, so there is no ratio.")
        return
    forward, back, distance = time_stir(stir, image, petmr.Sinogram(sinogram, geometry), subsets)
    print(f"STIR ray tracer: forward {forward:.0f} s, back {back:.0f} s")
    print(f"native is {(forward + back) / total:.0f} times faster; they differ by {distance:.2%}")


if __name__ == "__main__":
    main()
