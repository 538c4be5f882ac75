"""Time and peak memory of reducing a GE Signa's sinogram of 17 GB as it is read.

python benchmarks/large_sinogram.py

The file is sparse, so the disk's speed does not count. The peer reads its bytes and does nothing.
"""

import resource
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import petmr_plugins as petmr

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import signa

CASES = [
    {"span": 6, "view_mashing": 2, "bins": 161},
    {"span": 6, "view_mashing": 2, "bins": 161, "tof_mashing": 39},
    {"tof_mashing": 0},
]


def reduce(path, keys):
    started = time.perf_counter()
    size = petmr.read(path, keys).array.nbytes
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 2**10
    return time.perf_counter() - started, size / 2**30, peak / 2**30


def read_bytes(path):
    started, buffer = time.perf_counter(), bytearray(2**24)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
    return time.perf_counter() - started


def main():
    with tempfile.TemporaryDirectory() as name:
        for keys in [None, *CASES]:
            (folder := Path(name, "case")).mkdir()
            path = signa.write_sparse(folder)  # anew, so that none of it is cached
            if keys is None:
                print(f"The bytes alone: {read_bytes(path.with_suffix('.s')):.1f} s")
            else:
                with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                    seconds, size, peak = fresh.submit(reduce, path, keys).result()
                print(f"{keys}: {seconds:.1f} s for {size:.2f} GiB, with a peak of {peak:.2f} GiB")
            shutil.rmtree(folder)


if __name__ == "__main__":
    main()
