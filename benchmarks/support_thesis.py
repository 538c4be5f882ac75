"""The experiment of Barbosa Silva's thesis (2025), with controls, through ``petmr sweep``.

PETMR_TEST_DATA=... python benchmarks/support_thesis.py OUT [--slices 4] [--heads 8]

It takes about 20 minutes on two cores, and resumes. The real pairs are those of Vallières et
al. (2015, CC BY 3.0). The heads have SynthSeg's labels (Billot et al.); heads 1 to 4 set the
defaults, and are not scored. Their PET is filtered OSEM of a million simulated prompts.
"""

import argparse
import csv
import os
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

import petmr_plugins as petmr

SPOKES = range(10, 161, 25)
FRACTIONS = [n / 10 for n in range(10)]
BRAIN_GRID = petmr.Grid.centred((1, 256, 256), 1.0)
TRUTH, PET = "truth/mr.nii.gz", "guide.nii.gz"


def command(*arguments):
    words = [sys.executable, "-m", "petmr_plugins", *map(str, arguments)]
    subprocess.run(words, check=True, stdout=subprocess.DEVNULL)


def brain(data, out, head):
    """A pair's folder, with a slice that lies 15 mm below to 20 mm above the ventricles."""
    folder = out / "pairs" / f"head-{head}"
    if not (folder / "mr.nii.gz").exists():
        settings = {
            "labels": data / "brain_labels" / f"training_seg_{head:02}.nii.gz",
            "dimensions": 2,
            "height_mm": 5 * (head % 8) - 15,
            "seed": head,
            "channels": ["pet", "t1"],
            "voxel_mm": {"t1": 1},
            "coils": 1,
        }
        path = petmr.simulate(folder / "scan", settings, overwrite=True)
        pet = petmr.reconstruct(petmr.load_study(path, channels=["pet"]), "none")["pet"]
        for name, image in (("pet", pet), ("mr", petmr.read(folder / "scan/truth/t1.nii.gz"))):
            petmr.write(
                petmr.resample(image, BRAIN_GRID), folder / f"{name}.nii.gz", overwrite=True
            )
    return folder


def patient(data, out, name, count):
    """The pair's folder with each of `count` slices. It is moved to the origin, where the heads
    lie, so that one set of control images serves all."""
    folder, source = out / "pairs" / name, data / "dicom" / name
    if not (folder / "mr.nii.gz").exists():
        command(
            "pair", source / "PET", source / "MR_T1", "-o", folder / "as-scanned", "--overwrite"
        )
        for file in ("pet.nii.gz", "mr.nii.gz"):
            image = petmr.read(folder / "as-scanned" / file)
            moved = petmr.Image(image.array, image.grid.shifted(-image.grid.centre_mm))
            petmr.write(moved, folder / file, overwrite=True)
    depth = petmr.read(folder / "mr.nii.gz").grid.shape[0]
    return [(folder, depth * (n + 1) // (count + 1)) for n in range(count)]


def study(out, folder, z):
    target = out / "studies" / f"{folder.name}-{z}"
    if not (target / "study.toml").exists():
        petmr.simulate(target, {"pair": folder, "slice": z, "spokes": 35})
    return target / "study.toml"


def control(out, name, plane):
    """One slice that is thick enough to reach every study."""
    if not (path := out / f"{name}.nii.gz").exists():
        petmr.write(petmr.Image(plane, petmr.Grid.centred(plane.shape, (1000, 1, 1))), path)
    return str(path)


class Sweep:
    """Scores by their varied values, each over the same studies. All of a group share a folder,
    and so their simulations and any common cases."""

    def __init__(self, folder, studies, prior, axes, fixed=()):
        options = [f"--vary={key}={','.join(map(str, values))}" for key, values in axes.items()]
        options += [f"--set={each}" for each in fixed]
        command("sweep", *studies, "--priors", prior, *options, "-o", folder)
        self.scores = defaultdict(list)
        with (folder / "results.csv").open(encoding="utf-8") as file:
            for row in csv.DictReader(file):
                self.scores[row["metric"], *(row[key] for key in axes)].append(float(row["value"]))
        with (folder / "wilcoxon.csv").open(encoding="utf-8") as file:
            self.tests = [row for row in csv.DictReader(file) if row["metric"] == "ser_db"]

    def __getitem__(self, key):
        return np.array(
            self.scores[tuple(f"{k:g}" if isinstance(k, float) else str(k) for k in key)]
        )

    def cell(self, *key):
        return f"{self['ser_db', *key].mean():.1f}, {self['ssim', *key].mean():.2f}"

    def p(self, spokes, first, second):
        (p,) = (
            float(row["p"])
            for row in self.tests
            if row["simulate.spokes"] == str(spokes)
            and row["first"].endswith(f"={first}")
            and row["second"].endswith(f"={second}")
        )
        return f"{p:.2g}"


def table(title, heading, rows):
    print(f"\n{title}\n")
    for line in (heading, ["---"] * len(heading), *rows):
        print(f"| {' | '.join(map(str, line))} |", flush=True)


def experiment(name, folder, studies, random, stranger):
    spokes = {"simulate.spokes": SPOKES}
    thesis = Sweep(folder, studies, "prefiltered", spokes | {"prior.fraction": FRACTIONS})
    table(
        f"{name}, {len(studies)} slices: prefiltered, SER in dB and SSIM, by support",
        ["Spokes", *(f"{each:.0%}" for each in FRACTIONS)],
        [[n, *(thesis.cell(n, each) for each in FRACTIONS)] for n in SPOKES],
    )
    controls = Sweep(folder, studies, "prefiltered", spokes | {"guides.pet.image": [random, TRUTH]})
    general = Sweep(folder, studies, "support", spokes | {"prior.fraction": [0.0, 0.9]})
    table(
        f"{name}: prefiltered at 10% with its controls, and support",
        ["Spokes", "No support", "PET", "p", "Random", "True", "support, without", "with", "p"],
        [
            [
                *(n, thesis.cell(n, 0.0), thesis.cell(n, 0.1), thesis.p(n, 0.0, 0.1)),
                *(controls.cell(n, random), controls.cell(n, TRUTH)),
                *(general.cell(n, 0.0), general.cell(n, 0.9), general.p(n, 0.0, 0.9)),
            ]
            for n in SPOKES
        ],
    )
    plain, fixed = general["ser_db", 35, 0.0], ["simulate.spokes=35"]
    guides = {"PET": PET, "the truth": TRUTH, "another head's PET": stranger, "random": random}
    swapped = Sweep(folder, studies, "support", {"guides.pet.image": guides.values()}, fixed)
    gains = {label: swapped["ser_db", path] - plain for label, path in guides.items()}
    shifts = [str([mm, 0, 0]) for mm in (3, 10, 30)]
    shifted = Sweep(folder, studies, "support", {"guides.pet.offset_mm": shifts}, fixed)
    gains |= {f"PET, shifted by {mm} mm": shifted["ser_db", mm] - plain for mm in shifts}
    for label, key, value in (
        ("PET, with MR noise at snr 20", "simulate.snr", 20),
        ("PET, with true spokes", "simulate.sampling", "radial"),
        ("PET, with p = 0.5 on both sides", "prior.p", 0.5),
    ):
        both = Sweep(
            folder, studies, "support", {"prior.fraction": [0.0, 0.9]}, [*fixed, f"{key}={value}"]
        )
        gains[label] = both["ser_db", 0.9] - both["ser_db", 0.0]
    table(
        f"{name}: the gain of support at 35 spokes, in dB",
        ["Support from", "Mean", "Worst slice"],
        [[label, f"{each.mean():+.2f}", f"{each.min():+.2f}"] for label, each in gains.items()],
    )


def timings(out, folder):
    rows = []
    for sampling, priors in (
        ("radial-mask", ("support", "prefiltered", "sigpy")),
        ("radial", ("support",)),
    ):
        path = petmr.simulate(out / "timed", {"pair": folder, "sampling": sampling}, overwrite=True)
        for prior in priors:
            seconds = []
            for _ in range(4):  # the first run loads the libraries
                loaded, started = petmr.load_study(path), time.perf_counter()
                _ = sigpy_tv(loaded) if prior == "sigpy" else petmr.reconstruct(loaded, prior)
                seconds.append(time.perf_counter() - started)
            rows.append([sampling, prior, f"{np.median(seconds[1:]):.2f}"])
    table("A 256² slice with 60 spokes", ["Sampling", "Method", "Seconds"], rows)


def sigpy_tv(loaded):
    """As many iterations as ours, though it needs several times more to converge."""
    import sigpy.mri

    channel = loaded.channels["mr"]
    kspace = sigpy.fft(channel.operator.H(channel.data), axes=(1, 2))
    maps = np.ones_like(kspace)
    return sigpy.mri.app.TotalVariationRecon(
        kspace, maps, 1e-3, max_iter=120, show_pbar=False
    ).run()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--slices", type=int, default=4, help="of each patient")
    parser.add_argument("--heads", type=int, default=8)
    arguments = parser.parse_args()
    data, out = Path(os.environ["PETMR_TEST_DATA"]), arguments.out.absolute()
    heads = [(brain(data, out, 10 + n), 0) for n in range(arguments.heads)]
    real = [each for n in (1, 2) for each in patient(data, out, f"sarcoma_{n}", arguments.slices)]
    random = control(out, "random", np.random.default_rng(0).random(BRAIN_GRID.shape))
    stranger = control(out, "stranger", petmr.read(brain(data, out, 2) / "pet.nii.gz").array)
    for name, slices in (("brains", heads), ("sarcomas", real)):
        experiment(name, out / name, [study(out, *each) for each in slices], random, stranger)
    timings(out, heads[0][0])


if __name__ == "__main__":
    main()
