"""The default against BART's best wavelet or TV image, on a measured brain undersampled afterwards.

python benchmarks/measured_mr.py DATA [--picture smallfov.png]

DATA holds full.cfl and smallfov.cfl of github.com/mikgroup/espirit-matlab-examples. BART has two
sets of maps, and is tuned against the reference for each figure. We are not. The reference is the
root sum of squares of all samples, with its noise. "Folded" drops every other line first.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.image import imsave

import petmr_plugins as petmr

STRENGTHS = (0.001, 0.003, 0.01)


def load(stem: Path) -> np.ndarray:
    sizes = [int(size) for size in stem.with_suffix(".hdr").read_text().split("\n")[1].split()]
    return np.fromfile(stem.with_suffix(".cfl"), np.complex64).reshape(sizes, order="F")


def by_bart(kspace: np.ndarray, methods: list[str]) -> Iterator[np.ndarray]:
    """Of (coil, y, x)."""
    with tempfile.TemporaryDirectory() as folder:

        def bart(*words: str) -> None:
            subprocess.run(["bart", *words], cwd=folder, check=True, capture_output=True)

        coils, *shape = kspace.shape
        Path(folder, "k.hdr").write_text(f"# Dimensions\n1 {shape[0]} {shape[1]} {coils}\n")
        kspace.transpose(0, 2, 1).astype(np.complex64).tofile(Path(folder, "k.cfl"))
        bart("ecalib", "-m2", "k", "maps")
        for method in methods:
            bart("pics", "-S", "-i60", method, "k", "maps", "image")
            yield np.linalg.norm(load(Path(folder, "image")).reshape(*shape, -1), axis=-1)


def by_us(kspace: np.ndarray, prior: str | None = None) -> np.ndarray:
    shape, is_measured = (1, *kspace.shape[1:]), kspace.any(axis=0)
    steps = np.argwhere(is_measured[None]) - np.array(shape) // 2
    data = petmr.KSpace(kspace[:, is_measured], steps / shape, petmr.Grid.centred(shape, 1))
    study = petmr.Study({"mr": petmr.mr_channel(data)})
    return np.abs(petmr.reconstruct(study, prior)["mr"].array[0])


def masks(shape: tuple[int, ...], axis: int, is_folded: bool) -> Iterator[tuple[str, np.ndarray]]:
    steps = np.indices(shape) - np.array(shape)[:, None, None] // 2
    central = np.abs(steps + 0.5) < 12
    for step in (2, 3) if is_folded else (2, 3, 4):
        yield f"1 line in {step}", (np.indices(shape)[axis] % step == 0) | central[axis]
    radius = np.hypot(*(steps / np.array(shape)[:, None, None]))
    chance = 0.45 * (1 + is_folded) * np.exp(-radius / 0.45)
    yield "random points", (np.random.default_rng(0).random(shape) < chance) | central.all(axis=0)


def error(image: np.ndarray, reference: np.ndarray, where: np.ndarray) -> float:
    found, wanted = image[where], reference[where]
    return np.linalg.norm(found * (found @ wanted) / (found @ found) - wanted) / np.linalg.norm(
        wanted
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--picture", type=Path, help="smallfov: BART's two-map image above ours")
    arguments = parser.parse_args()
    full, small = (
        np.moveaxis(load(arguments.data / n).squeeze(), 2, 0) for n in ("full", "smallfov")
    )
    if arguments.picture:
        images = (next(by_bart(small, ["-r0.01"])).T, by_us(small).T)
        scaled = np.concatenate([each / np.quantile(each, 0.97) for each in images])
        imsave(arguments.picture, scaled, vmax=1, cmap="gray")
    methods = [f"-R{kind}:6:0:{strength}" for kind, strength in product("WT", STRENGTHS)]
    scans = {"whole": (full, 1), "folded in x": (full[..., ::2], 1)}
    scans["folded in y"] = (full[:, 3:-3:2], 0)
    print("| Scan | Kept | Default, image / head | `tv` | BART |\n|---|---|---|---|---|")
    for name, (kspace, axis) in scans.items():
        reference = np.linalg.norm(np.fft.fftshift(np.fft.ifft2(kspace), (1, 2)), axis=0)
        regions = (reference >= 0, reference > 0.12 * np.quantile(reference, 0.99))
        for kept, mask in masks(reference.shape, axis, name != "whole"):
            ours = ([by_us(kspace * mask, prior)] for prior in (None, "tv"))
            cells = [
                " / ".join(f"{min(error(i, reference, r) for i in images):.3f}" for r in regions)
                for images in (*ours, list(by_bart(kspace * mask, methods)))
            ]
            print(f"| {name} | {kept} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
