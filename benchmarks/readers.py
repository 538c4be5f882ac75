"""How fast raw data is read, on synthetic files of 1 GB in a scratch folder.

python benchmarks/readers.py
"""

import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import h5py
import ismrmrd
import numpy as np
from ismrmrd import hdf5

import petmr_plugins as petmr

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import converters, mmr

GIGABYTE = 2**30


def best_of(work, repeats=3):
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def write_list_mode(folder, words, bins):
    """Random addresses within the central `bins`: about 110 for a head, and 344 at worst."""
    header = mmr.write_list_mode(folder, [], {"%total listmode word counts": words})
    with header.with_suffix("").open("wb") as file:
        for piece in range(words // 2**22):
            block = mmr.random_words(2**12, 2**10 - 2, seed=piece)
            across = block % 2**30 % 344
            block += (block < 2**31) * (across * bins // 344 + 172 - bins // 2 - across)
            block[:: 2**10] += piece * 2**12
            block.astype("<u4").tofile(file)
    return header


def histogram(header):
    seconds = best_of(lambda: petmr.read(header))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10


def numpy_histogram(header, words):
    """The peer: NumPy counts the same events at their stored addresses."""
    counts, events = np.zeros(2**31, np.uint8), np.fromfile(header.with_suffix(""), "<u4", words)
    return words / best_of(lambda: np.add.at(counts, events[events < 2**31], np.uint8(1)), 2)


def write_ismrmrd(path, coils=16, size=256):
    """3D Cartesian, with the readout oversampled twofold."""
    partitions = GIGABYTE // (8 * coils * 2 * size * size)
    xml = converters.xml(centre=size // 2).replace("<z>1<", f"<z>{partitions}<")
    for axis, old, new in (("x", 64, 2 * size), ("x", 32, size), ("y", 32, size)):
        xml = xml.replace(f"<{axis}>{old}<", f"<{axis}>{new}<")
    table = np.zeros(size, hdf5.acquisition_dtype)
    heads = table["head"]
    heads["number_of_samples"], heads["center_sample"], heads["active_channels"] = (
        2 * size,
        size,
        coils,
    )
    heads["read_dir"], heads["phase_dir"], heads["slice_dir"] = np.eye(3)
    heads["idx"]["kspace_encode_step_1"] = np.arange(size)
    for row in table:
        row["traj"] = np.zeros(0, np.float32)
        row["data"] = np.random.default_rng(0).standard_normal(4 * coils * size, np.float32)
    with ismrmrd.Dataset(str(path)) as file:
        file.write_xml_header(xml)
    with h5py.File(path, "r+") as file:
        data = file.create_dataset("dataset/data", (partitions * size,), table.dtype, chunks=(1,))
        for partition in range(partitions):
            heads["idx"]["kspace_encode_step_2"] = partition
            data[partition * size : (partition + 1) * size] = table


def main():
    warnings.simplefilter("ignore", petmr.PetmrWarning)
    with tempfile.TemporaryDirectory() as name:
        for words, bins in ((GIGABYTE // 4, 110), (GIGABYTE // 32, 344), (GIGABYTE // 4, 344)):
            header = write_list_mode(Path(name), words, bins)
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                seconds, memory = fresh.submit(histogram, header).result()
            print(
                f"list mode, {words / 2**18:.0f} MiB in {bins} bins: "
                f"{words / seconds / 1e6:.0f} million words a second, peak {memory:.0f} MiB"
            )
        peer = numpy_histogram(header, 2**25)
        print(f"  {words / seconds / peer:.1f} times as fast as numpy.add.at")
        header.with_suffix("").unlink()

        write_ismrmrd(path := Path(name, "raw.h5"))

        def plain():
            with h5py.File(path) as file:
                return file["dataset/data"][:]

        theirs, ours = best_of(plain), best_of(lambda: petmr.read(path))
        print(f"ISMRMRD, 1 GiB: {ours:.2f} s, {ours / theirs:.2f} times h5py's {theirs:.2f} s")


if __name__ == "__main__":
    main()
